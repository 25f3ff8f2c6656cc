package config

import (
	"reflect"
	"slices"
	"strings"
)

// A knownKey is a key or section that a file may hold.
type knownKey struct {
	section, name string
	typ           reflect.Type // past any pointer or slice
}

func knownKeys() []knownKey { return keysUnder("", reflect.TypeFor[Config]()) }

func keysUnder(section string, t reflect.Type) []knownKey {
	var keys []knownKey
	for i, f := range fieldsOf(t) {
		typ := t.Field(i).Type
		if typ.Kind() == reflect.Pointer || typ.Kind() == reflect.Slice {
			typ = typ.Elem()
		}
		keys = append(keys, knownKey{section, f.name, typ})
		if isSection(typ) {
			keys = append(keys, keysUnder(join(section, f.name), typ)...)
		}
	}
	return keys
}

// unknownKey names the known key that was most likely meant. It shows no
// value, since the key may be a misspelt password.
func unknownKey(section, name string) *fault {
	// A key in the wrong section counts as one and a half slips of the hand.
	cost := func(k knownKey) int {
		c := 2 * editDistance(strings.ToLower(name), k.name)
		if k.section != plain(section) {
			c += 3 + c
		}
		return c
	}
	best := slices.MinFunc(knownKeys(), func(a, b knownKey) int { return cost(a) - cost(b) })
	key := join(section, name)
	switch {
	case best.section == plain(section) || isSection(best.typ):
		return faultf(key, nil, "unknown key; remove it, or use the nearest known one, %s", join(best.section, best.name))
	case best.section == "":
		return faultf(key, nil, "unknown key here; %s belongs at the top of the file, before any section", best.name)
	default:
		return faultf(key, nil, "unknown key here; %s belongs in the section %s", best.name, best.section)
	}
}

// editDistance counts the insertions, deletions and changes from a to b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

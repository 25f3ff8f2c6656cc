package config

import (
	"encoding"
	"maps"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"
)

// bind stores a decoded TOML value in dst. The TOML library could do so too,
// but its errors speak of Go types, and it matches keys in any letter case.
func bind(dst reflect.Value, value any, key string) *fault {
	if dst.Kind() == reflect.Pointer {
		dst.Set(reflect.New(dst.Type().Elem()))
		dst = dst.Elem()
	}
	if isText(dst.Type()) {
		return bindText(dst, value, key)
	}
	switch dst.Kind() {
	case reflect.Struct:
		table, ok := value.(map[string]any)
		if !ok {
			return faultf(key, value, "must be one section; write [%s]", plain(key))
		}
		return bindTable(dst, table, key)
	case reflect.Slice:
		return bindList(dst, value, key)
	case reflect.Bool:
		b, ok := value.(bool)
		if !ok {
			return faultf(key, value, "not a truth value; write true or false, without quotes")
		}
		dst.SetBool(b)
		return nil
	default:
		return bindNumber(dst, value, key)
	}
}

func bindTable(dst reflect.Value, table map[string]any, section string) *fault {
	if d, ok := dst.Addr().Interface().(defaulter); ok {
		d.setDefaults()
	}
	known := fieldsOf(dst.Type())
	for _, name := range slices.Sorted(maps.Keys(table)) {
		if !slices.ContainsFunc(known, func(f field) bool { return f.name == name }) {
			return unknownKey(section, name)
		}
	}
	var missing *fault
	for i, f := range known {
		key := join(section, f.name)
		if value, ok := table[f.name]; ok {
			if bad := bind(dst.Field(i), value, key); bad != nil {
				return bad
			}
		} else if f.required && missing == nil {
			missing = faultf(key, nil, "missing; this key is required, so add it")
		}
	}
	return missing
}

func bindList(dst reflect.Value, value any, key string) *fault {
	list, ok := value.([]any)
	if !ok && isSection(dst.Type().Elem()) {
		return faultf(key, value, "may be repeated, so takes double brackets; write [[%s]]", plain(key))
	}
	if !ok {
		return faultf(key, value, "must be a list; put it in square brackets")
	}
	dst.Set(reflect.MakeSlice(dst.Type(), len(list), len(list)))
	for i, item := range list {
		if f := bind(dst.Index(i), item, at(key, i)); f != nil {
			return f
		}
	}
	return nil
}

func bindNumber(dst reflect.Value, value any, key string) *fault {
	n, ok := value.(int64)
	if !ok {
		return faultf(key, value, "not a whole number; write digits alone, without quotes")
	}
	limit := int64(math.MaxInt32)
	if dst.CanUint() {
		limit = 1<<dst.Type().Bits() - 1
	}
	if n < 0 || n > limit {
		return faultf(key, n, "out of range; it cannot be negative or above %d", limit)
	}
	dst.Set(reflect.ValueOf(n).Convert(dst.Type()))
	return nil
}

func bindText(dst reflect.Value, value any, key string) *fault {
	text, ok := value.(string)
	var err error
	switch target := dst.Addr().Interface().(type) {
	case *Secret:
		*target, value = Secret(text), nil
	case *netip.Addr:
		*target, err = ParseAddr(text)
	case *netip.Prefix:
		*target, err = ParsePrefix(text)
	case *Duration:
		err, ok = target.UnmarshalText([]byte(text)), true // its error suits a bare number too
	case encoding.TextUnmarshaler:
		err = target.UnmarshalText([]byte(text))
	default:
		dst.SetString(text)
	}
	if !ok {
		return faultf(key, value, "must be text; write one value in double quotes")
	}
	if err != nil {
		return faultf(key, value, "%v", err)
	}
	return nil
}

// A field is a key of a section, as its struct tag describes it.
type field struct {
	name     string
	required bool
}

func fieldsOf(section reflect.Type) []field {
	fields := make([]field, section.NumField())
	for i := range fields {
		fields[i].name, fields[i].required = strings.CutSuffix(section.Field(i).Tag.Get("toml"), ",required")
	}
	return fields
}

func isText(t reflect.Type) bool {
	return t.Kind() == reflect.String || reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func isSection(t reflect.Type) bool { return t.Kind() == reflect.Struct && !isText(t) }

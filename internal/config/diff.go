package config

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"
)

// A Change is one difference between two configurations. It holds no secret.
type Change struct {
	Key      string // as the manual names it
	Entry    string // which repeat of a section, by the value of its first key
	Action   string
	From, To string // for Changed; empty if unset
}

// Values of Change.Action. Sections are added and removed; keys are changed.
const (
	Added   = "added"
	Removed = "removed"
	Changed = "changed"
)

// Diff lists what differs, in the manual's order.
func Diff(old, next *Config) []Change {
	var d differ
	d.section("", "", reflect.ValueOf(*old), reflect.ValueOf(*next))
	// Only a Relay's section can come or go without a change of role.
	if from, to := old.Role(), next.Role(); (from == "") != (to == "") && cmp.Or(from, to) != RoleRelay {
		d = append(d, Change{Key: "overlay.role", Action: Changed, From: string(from), To: string(to)})
	}
	return d
}

type differ []Change

func (d *differ) section(section, entry string, old, next reflect.Value) {
	for i, f := range fieldsOf(old.Type()) {
		key, a, b := join(section, f.name), old.Field(i), next.Field(i)
		switch t := a.Type(); {
		case isSection(t):
			d.section(key, entry, a, b)
		case t.Kind() == reflect.Slice && isSection(t.Elem()):
			d.repeats(key, a, b)
		case t.Kind() == reflect.Pointer && isSection(t.Elem()):
			d.optional(key, a, b)
		case spell(a) != spell(b), t.Kind() == reflect.String && !a.Equal(b): // all secrets are spelt alike
			*d = append(*d, Change{Key: key, Entry: entry, Action: Changed, From: spell(a), To: spell(b)})
		}
	}
}

func (d *differ) optional(key string, old, next reflect.Value) {
	switch {
	case old.IsNil() && next.IsNil():
	case old.IsNil():
		*d = append(*d, Change{Key: key, Action: Added})
	case next.IsNil():
		*d = append(*d, Change{Key: key, Action: Removed})
	default:
		d.section(key, "", old.Elem(), next.Elem())
	}
}

// repeats pairs the repeats of a section by their first key, in any order.
func (d *differ) repeats(key string, old, next reflect.Value) {
	unpaired := make(map[string]reflect.Value, old.Len())
	for _, item := range old.Seq2() {
		unpaired[spell(item.Field(0))] = item
	}
	for _, item := range next.Seq2() {
		entry := spell(item.Field(0))
		if before, ok := unpaired[entry]; ok {
			d.section(key, entry, before, item)
			delete(unpaired, entry)
		} else {
			*d = append(*d, Change{Key: key, Entry: entry, Action: Added})
		}
	}
	for _, item := range old.Seq2() {
		if entry := spell(item.Field(0)); unpaired[entry].IsValid() {
			*d = append(*d, Change{Key: key, Entry: entry, Action: Removed})
		}
	}
}

// spell writes the value of a key for people.
func spell(v reflect.Value) string {
	switch kind := v.Kind(); {
	case kind == reflect.Pointer: // a switch that is on unless set
		return fmt.Sprint(v.IsNil() || v.Elem().Bool())
	case kind == reflect.Slice:
		items := make([]string, v.Len())
		for i := range items {
			items[i] = spell(v.Index(i))
		}
		return strings.Join(items, ", ")
	case v.IsZero() && (kind == reflect.Struct || kind == reflect.String):
		return ""
	}
	return fmt.Sprint(v.Interface())
}

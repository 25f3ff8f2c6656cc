package control

import (
	"os"
	"reflect"
	"regexp"
	"testing"

	"go.uber.org/zap"
)

func TestManualHasExactlyTheRoutes(t *testing.T) {
	text, err := os.ReadFile("../docs/api.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := map[string]bool{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([A-Z]+ /.*?)`").FindAllStringSubmatch(string(text), -1) {
		documented[row[1]] = true
	}
	d := &daemon{Options: Options{Log: zap.NewNop()}}
	for _, route := range patternsIn(reflect.ValueOf(d.routes()).Elem().FieldByName("tree")) {
		if !documented[route] {
			t.Errorf("%s has no row in the manual", route)
		}
		delete(documented, route)
	}
	for route := range documented {
		t.Errorf("%s is documented but not served", route)
	}
}

// patternsIn walks a ServeMux's private tree, since it has no method that lists
// it. Should the tree change shape, every route is reported as not served.
func patternsIn(v reflect.Value) (patterns []string) {
	switch v.Kind() {
	case reflect.Pointer:
		return patternsIn(v.Elem())
	case reflect.Slice, reflect.Map:
		for _, item := range v.Seq2() {
			patterns = append(patterns, patternsIn(item)...)
		}
	case reflect.Struct:
		if v.Type().Name() == "pattern" {
			return []string{v.FieldByName("str").String()}
		}
		for i := range v.NumField() {
			patterns = append(patterns, patternsIn(v.Field(i))...)
		}
	}
	return patterns
}

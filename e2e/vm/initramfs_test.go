//go:build vm

package vm

import (
	"debug/elf"
	_ "embed"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cairn/internal/lab/labtest"
)

//go:embed init.sh
var initScript []byte

// built is the path of a file that `make test-vm` puts under build/.
func built(t *testing.T, name string) string {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("../../build", name))
	check(t, err)
	if _, err := os.Stat(path); err != nil {
		labtest.Missing(t, "build/"+name+", which `make test-vm` provides")
	}
	return path
}

// initramfs packs busybox, the modules and the files, and returns the archive's path.
func initramfs(t *testing.T, modules []string, files map[string]string) string {
	t.Helper()
	labtest.Need(t, "busybox", "cpio")
	root := t.TempDir()
	put := func(name string, data []byte) {
		path := filepath.Join(root, name)
		check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		check(t, os.WriteFile(path, data, 0o755))
	}
	busybox, err := exec.LookPath("busybox")
	check(t, err)
	put("init", initScript)
	put("bin/busybox", read(t, busybox))
	for _, name := range modules {
		put("modules/"+name+".ko", read(t, modulePath(t, name)))
	}
	for name, source := range files {
		put(name, read(t, source))
	}

	archive := filepath.Join(t.TempDir(), "initramfs")
	cpio := exec.Command("sh", "-c", `find . | cpio --quiet -o -H newc >"$0"`, archive)
	cpio.Dir = root
	if out, err := cpio.CombinedOutput(); err != nil {
		t.Fatalf("pack the initramfs: %v\n%s", err, out)
	}
	return archive
}

func modulePath(t *testing.T, name string) string {
	t.Helper()
	return filepath.Join(built(t, "vm/modules"), name+".ko")
}

// loadOrder adds to order the named modules, each after those that it needs.
func loadOrder(t *testing.T, order, names []string) []string {
	t.Helper()
	for _, name := range names {
		if !slices.Contains(order, name) {
			order = append(loadOrder(t, order, dependencies(t, name)), name)
		}
	}
	return order
}

func dependencies(t *testing.T, module string) []string {
	t.Helper()
	file, err := elf.Open(modulePath(t, module))
	check(t, err)
	defer file.Close()
	info, err := file.Section(".modinfo").Data()
	check(t, err)
	for field := range strings.SplitSeq(string(info), "\x00") {
		if list, ok := strings.CutPrefix(field, "depends="); ok && list != "" {
			return strings.Split(list, ",")
		}
	}
	return nil
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

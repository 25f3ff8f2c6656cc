package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"cairn/internal/lab/labtest"
)

// output runs a program to a successful end, and returns all that it printed.
func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	labtest.Need(t, name)
	r := run(t, exec.Command(name, args...))
	if r.code != 0 {
		t.Fatalf("%s %v: %+v", name, args, r)
	}
	return r.stdout + r.stderr
}

func TestPackageWorksAwayFromTheCheckout(t *testing.T) {
	t.Parallel()
	labtest.Need(t, "../build/tools/nfpm")
	dir := t.TempDir()
	output(t, "../scripts/package", dir, "v1.2.0-4-g1a2b3c4", runtime.GOARCH, binary, binary)
	deb, root := filepath.Join(dir, "cairn_1.2.0+4.g1a2b3c4_"+runtime.GOARCH+".deb"), filepath.Join(dir, "root")
	output(t, "dpkg-deb", "--raw-extract", deb, root)
	mustMention(t, "the control file", output(t, "dpkg-deb", "--field", deb), "Version: 1.2.0+4.g1a2b3c4\n", "Architecture: "+runtime.GOARCH)
	for file, text := range map[string]string{
		"DEBIAN/conffiles":                               "/etc/cairn/cairn.toml",
		"DEBIAN/postinst":                                "useradd",
		"usr/lib/systemd/system/cairn.service":           "ExecStart=/usr/bin/cairn run -c /etc/cairn/cairn.toml",
		"usr/share/bash-completion/completions/cairn":    "__start_cairn",
		"usr/share/zsh/vendor-completions/_cairn":        "#compdef cairn",
		"usr/share/fish/vendor_completions.d/cairn.fish": "complete -c cairn",
		"usr/share/doc/cairn/docs/configuration.md":      "interfaces",
	} {
		mustMention(t, file, output(t, "cat", filepath.Join(root, file)), text)
	}
	packaged := filepath.Join(root, "usr/bin/cairn")
	output(t, packaged, "check", "-c", filepath.Join(root, "etc/cairn/cairn.toml"))

	cmd := demo(t)
	cmd.Path, cmd.Args[0], cmd.Dir = packaged, packaged, root
	r := run(t, cmd)
	equal(t, "the demo's exit code", r.code, 0)
	mustMention(t, "the demo", r.stdout+r.stderr, "checks passed")
}

func TestInstallKeepsTheConfig(t *testing.T) {
	t.Parallel()
	root := filepath.Join(t.TempDir(), "staging area")
	install := func() { output(t, "env", "DESTDIR="+root, "PREFIX=/opt/cairn", "../scripts/install", binary) }
	config := filepath.Join(root, "opt/cairn/etc/cairn/cairn.toml")
	install()
	output(t, filepath.Join(root, "opt/cairn/bin/cairn"), "check", "-c", config)
	mustMention(t, "the unit", output(t, "cat", filepath.Join(root, "opt/cairn/lib/systemd/system/cairn.service")),
		"ExecStart=/opt/cairn/bin/cairn run -c /opt/cairn/etc/cairn/cairn.toml")
	if err := os.WriteFile(config, []byte("mine"), 0o600); err != nil {
		t.Fatal(err)
	}
	install()
	equal(t, "the config", output(t, "cat", config), "mine")
}

func TestManPages(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	output(t, binary, "manual", dir)
	pages, _ := filepath.Glob(filepath.Join(dir, "*"))
	equal(t, "groff's warnings", output(t, "groff", append([]string{"-man", "-ww", "-z"}, pages...)...), "")
	for page, words := range map[string][]string{
		"cairn.8":              {"doctor [INTERFACE...]", "cairn-show(8)"},
		"cairn-run.8":          {"-c, --config", "/etc/cairn/cairn.toml", "--socket"},
		"cairn-show-summary.8": {"cairn show summary", "--json"},
	} {
		mustMention(t, page, output(t, "groff", "-man", "-Tascii", "-P-cbou", filepath.Join(dir, page)), words...)
	}
	if strings.Contains(strings.Join(pages, " "), "cairn-manual") {
		t.Error("a hidden command has a page")
	}
}

func TestDebianVersionsSortAsCommitsDo(t *testing.T) {
	t.Parallel()
	previous := "0"
	for _, described := range []string{
		"1234567", "devel-dirty", "v0.1.0", "v1.0.0-rc1", "v1.0.0-rc1-2-gffffff", "v1.0.0",
		"v1.0.0-9-gffffff", "v1.0.0-10-g000000", "v1.0.0-10-g000000-dirty", "1.0.1",
	} {
		version := strings.TrimSpace(output(t, "../scripts/debian-version", described))
		output(t, "dpkg", "--validate-version", version)
		output(t, "dpkg", "--compare-versions", previous, "lt", version)
		previous = version
	}
}

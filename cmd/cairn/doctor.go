package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"cairn/cmd/cairn/internal/doctor"
	"cairn/internal/api"
	"cairn/internal/config"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [INTERFACE...]",
		Short: "Find what would stop or slow Cairn on this machine",
		Long: "Check the kernel, capabilities, driver mode, queues, interrupts, offloads, MTU, huge\n" +
			"pages and kernel forwarding, and print the cure for each finding. It changes nothing,\n" +
			"and needs neither root nor a daemon. It fails only if Cairn cannot work.\n\n" +
			"It examines the interfaces that you name, or else those of the configuration file,\n" +
			"or else those of the running daemon.",
		Example: "  cairn doctor\n  cairn doctor wan0 core0\n  cairn doctor -c relay.toml --json",
		Args:    cobra.ArbitraryArgs,
	}
	path := configFlag(cmd)
	var findings []*doctor.Finding
	cmd.PostRunE = func(*cobra.Command, []string) error {
		if slices.ContainsFunc(findings, func(f *doctor.Finding) bool { return f.Level == doctor.Error }) {
			return errors.New("the errors above stop Cairn from working")
		}
		return nil
	}
	return withOutput(cmd, func(cmd *cobra.Command, interfaces []string) ([]*doctor.Finding, error) {
		exam, err := prepareExam(cmd, *path, interfaces)
		if err == nil {
			findings = exam.Run()
		}
		return findings, err
	}, printFindings)
}

func prepareExam(cmd *cobra.Command, path string, interfaces []string) (*doctor.Exam, error) {
	c := &config.Config{API: config.API{Socket: config.DefaultSocket}, Dataplane: config.Dataplane{Mode: config.ModeAuto}}
	var unread error // why the default file is of no use
	if named := cmd.Flag("config").Changed; named || len(interfaces) == 0 {
		switch loaded, err := config.Load(path); {
		case err == nil:
			c = loaded
		case !named && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)):
			unread = err
		default:
			return nil, err
		}
	}
	exam := &doctor.Exam{Config: c}
	socket := c.API.Socket
	// As for `cairn run`, CAIRN_SOCKET moves only the default.
	if cmd.Flag(socketFlag).Changed || socket == config.DefaultSocket {
		socket = cmp.Or(chosenSocket(cmd), socket)
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), 10*time.Second)
	defer cancel()
	client := api.NewClient(socket)
	if summary, err := client.Summary(ctx); err == nil {
		exam.Daemon = &summary
		// The file may have changed since the daemon read it, or be unread.
		if workers, err := client.Workers(ctx); err == nil {
			c.Dataplane.CPUs = nil
			for _, w := range workers {
				c.Dataplane.CPUs = append(c.Dataplane.CPUs, w.CPU)
			}
		}
	} else {
		exam.DaemonHidden = ctx.Err() != nil || errors.Is(unix.Access(socket, unix.W_OK), unix.EACCES)
	}

	switch {
	case len(interfaces) > 0:
		c.Dataplane.Interfaces = interfaces
	case unread != nil && exam.Daemon == nil:
		return nil, fmt.Errorf("%w, or name the interfaces to examine", unread)
	case unread != nil:
		for _, served := range exam.Daemon.Interfaces {
			c.Dataplane.Interfaces = append(c.Dataplane.Interfaces, served.Name)
		}
	}
	return exam, nil
}

// printFindings puts the cures below the table, each alone on a line and the
// rest as comments, so that they can be pasted into a shell.
func printFindings(t *table, findings []*doctor.Finding) {
	t.row("LEVEL", "CHECK", "INTERFACE", "DETAIL")
	for _, f := range findings {
		t.row(f.Level, f.Check, f.Interface, f.Detail)
	}
	for _, f := range findings {
		if f.Cure != "" || f.Advice != "" {
			t.row()
			t.row(strings.TrimSpace(fmt.Sprintf("# %s: %s. %s", f.Level, strings.TrimSpace(f.Check+" "+f.Interface), f.Advice)))
		}
		if f.Cure != "" {
			t.row(f.Cure)
		}
	}
}

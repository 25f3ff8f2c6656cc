package main

import (
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"cairn/control"
	"cairn/internal/config"
)

func configFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", "/etc/cairn/cairn.toml", "the configuration file")
}

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the router until it is interrupted",
		Args:  cobra.NoArgs,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return runDaemon(cmd, *path) }
	return cmd
}

func runDaemon(cmd *cobra.Command, path string) error {
	// First of all, since a SIGHUP that nobody awaits would end the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)

	c, err := loadForDaemon(cmd, path)
	if err != nil {
		return err
	}
	// Whoever reloads may be in another directory.
	if path, err = filepath.Abs(path); err != nil {
		return err
	}
	level, err := zap.ParseAtomicLevel(c.Log.Level)
	if err != nil {
		return err
	}
	log := newLogger(c.Log.Format, level)
	err = control.Run(cmd.Context(), control.Options{
		Config: c, ConfigFile: path, Reread: func() (*config.Config, error) { return loadForDaemon(cmd, path) },
		Hangups: hangups, Log: log, LogLevel: level, Version: buildVersion(),
	})
	if err != nil && c.Log.Format == config.FormatJSON {
		log.Error("cannot run", zap.Error(err))
		return errLogged
	}
	return err
}

func loadForDaemon(cmd *cobra.Command, path string) (*config.Config, error) {
	c, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	// CAIRN_SOCKET moves only the default, so that it cannot override a file.
	if socket := chosenSocket(cmd); socket != "" && (cmd.Flag(socketFlag).Changed || c.API.Socket == config.DefaultSocket) {
		c.API.Socket = socket
	}
	return c, nil
}

// newLogger logs to standard error. It samples, so that no peer can flood the
// log with one message.
func newLogger(style string, level zap.AtomicLevel) *zap.Logger {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(format)
	if style == config.FormatJSON {
		encoder = zapcore.NewJSONEncoder(format)
	}
	const firstEachSecond, thenEvery = 100, 1000
	core := zapcore.NewCore(encoder, zapcore.Lock(os.Stderr), level)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Second, firstEachSecond, thenEvery))
}

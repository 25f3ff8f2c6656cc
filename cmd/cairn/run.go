package main

import (
	"os"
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
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := config.Load(*path)
		if err != nil {
			return err
		}
		// CAIRN_SOCKET moves only the default, so that it cannot override a file.
		if socket := chosenSocket(cmd); socket != "" && (cmd.Flag(socketFlag).Changed || c.API.Socket == config.DefaultSocket) {
			c.API.Socket = socket
		}
		log, err := newLogger(c.Log)
		if err != nil {
			return err
		}
		return control.Run(cmd.Context(), control.Options{Config: c, Log: log, Version: buildVersion()})
	}
	return cmd
}

// newLogger logs to standard error. It samples, so that no peer can flood the
// log with one message.
func newLogger(c config.Log) (*zap.Logger, error) {
	level, err := zapcore.ParseLevel(c.Level)
	if err != nil {
		return nil, err
	}
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(format)
	if c.Format == config.FormatJSON {
		encoder = zapcore.NewJSONEncoder(format)
	}
	const firstEachSecond, thenEvery = 100, 1000
	core := zapcore.NewCore(encoder, zapcore.Lock(os.Stderr), level)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Second, firstEachSecond, thenEvery)), nil
}

package control

import (
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"cairn/internal/timer"
)

// logBurst lines of one kind are logged in a second, and the rest counted.
const logBurst = 10

type logBudget struct {
	timer.Budget
	hushed int
}

// logLine is how a state machine's event is worded.
type logLine struct {
	level zapcore.Level
	text  string
}

// logSparingly is for lines that neighbours can cause, a hundred thousand at
// once. Each text has its own budget, so it must be a constant.
func (d *daemon) logSparingly(logger string, level zapcore.Level, text string, fields ...zap.Field) {
	budget := d.quiet[text]
	if budget == nil {
		budget = &logBudget{}
		d.quiet[text] = budget
	}
	if !budget.Allow(time.Now(), logBurst) {
		budget.hushed++
		return
	}
	if budget.hushed > 0 {
		fields, budget.hushed = append(fields, zap.Int("similar_unlogged", budget.hushed)), 0
	}
	d.Log.Named(logger).Log(level, text, fields...)
}

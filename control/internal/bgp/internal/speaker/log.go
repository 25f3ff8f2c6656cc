package speaker

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/osrg/gobgp/v3/pkg/log"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"go.uber.org/zap/zapcore"

	"cairn/control/internal/bgp/internal/wire"
)

// loggedFields are the only ones passed on; others hold whole messages or
// configurations, and those hold passwords.
var loggedFields = []struct{ from, to string }{
	{"Key", "neighbor"}, {"Reason", "reason"}, {"Communicated-Reason", "message"},
	{"Error", "error"}, {"error", "error"}, {"Err", "error"},
}

// logger sends GoBGP's log to the parent. The log is also GoBGP's only account
// of why a session failed.
type logger struct {
	parent   *parent
	sessions *sessions

	stateChanging func(address, from, to, reason string)
}

// Panic does panic: GoBGP's callers count on it.
func (l *logger) Panic(text string, f log.Fields) {
	l.Error(text, f)
	panic(text)
}

func (l *logger) Fatal(text string, f log.Fields) { l.Panic(text, f) }
func (l *logger) Error(text string, f log.Fields) { l.write(zapcore.ErrorLevel, text, f) }
func (l *logger) SetLevel(log.LogLevel)           {}
func (l *logger) GetLevel() log.LogLevel          { return log.InfoLevel }

func (l *logger) Debug(text string, f log.Fields) {
	if text == saysStateChanged {
		l.stateChanging(fmt.Sprint(f["Key"]), fmt.Sprint(f["old"]), fmt.Sprint(f["new"]), fmt.Sprint(f["reason"]))
	}
}

// treatedAsWithdrawal is said of an UPDATE, whether the screen or GoBGP judged it.
const treatedAsWithdrawal = "withdrew routes that have a bad attribute"

func (l *logger) Warn(text string, f log.Fields) {
	switch text {
	case "the received Update message was treated as withdraw":
		l.fault(parseAddr(fmt.Sprint(f["Key"])), wire.BadAttribute, treatedAsWithdrawal, fmt.Sprint(f["Error"]))
	case "Some attributes were discarded":
		l.fault(parseAddr(fmt.Sprint(f["Key"])), wire.BadAttribute, "discarded a bad attribute", fmt.Sprint(f["Error"]))
	default:
		l.write(zapcore.WarnLevel, text, f)
	}
}

// fault logs and counts what a neighbour did wrong.
func (l *logger) fault(neighbor netip.Addr, reason wire.FaultReason, text, detail string) {
	l.parent.send(wire.Message{Fault: &wire.Fault{Neighbor: neighbor, Reason: reason}})
	l.write(zapcore.WarnLevel, text, log.Fields{"Key": neighbor, "Error": detail})
}

func (l *logger) Info(text string, f log.Fields) {
	switch text {
	case "Peer Up":
		l.write(zapcore.InfoLevel, "session up", f)
	case "Peer Down":
		l.write(zapcore.WarnLevel, "session down", f)
	case "Can't find configuration for a new passive connection":
		l.write(zapcore.InfoLevel, "refused a connection from an unknown neighbor", f)
	default:
		l.write(zapcore.DebugLevel, text, f)
	}
}

// check logs the failure of a step that nobody is waiting for.
func (l *logger) check(step string, err error) {
	if err != nil {
		l.Error(step+" failed", log.Fields{"Error": err})
	}
}

func (l *logger) write(level zapcore.Level, text string, f log.Fields) {
	if f["Topic"] == "Table" { // a line for each prefix
		return
	}
	entry := &wire.Log{Level: level, Text: text}
	if notice := notification(f); notice != "" {
		f["Reason"] = notice
	}
	for _, field := range loggedFields {
		if value, ok := f[field.from]; ok && value != nil && value != "" {
			entry.Fields = append(entry.Fields, wire.Field{Key: field.to, Value: fmt.Sprint(value)})
		}
	}
	l.parent.send(wire.Message{Log: entry})

	if reason, ok := f["Reason"].(string); ok {
		if strings.HasSuffix(text, "notification") {
			reason = text + ": " + reason
		}
		l.sessions.update(parseAddr(fmt.Sprint(f["Key"])), func(s *session) {
			if !s.explained {
				s.lastError = reason
			}
		})
	}
}

// notification describes the NOTIFICATION that an entry is about, if any.
func notification(f log.Fields) string {
	if err, ok := f["Data"].(*bgp.MessageError); ok {
		return strings.TrimSpace(bgp.NewNotificationErrorCode(err.TypeCode, err.SubTypeCode).String() + " " + err.Message)
	}
	if code, ok := f["Code"].(uint8); ok {
		subcode, _ := f["Subcode"].(uint8)
		return bgp.NewNotificationErrorCode(code, subcode).String()
	}
	return ""
}

package control

import "time"

// alarm gives the control goroutine a turn when a state machine's timer is due.
// Every turn asks the machines again, so a deadline that is no longer wanted
// costs one idle turn.
type alarm struct {
	timer    *time.Timer
	deadline time.Time // zero once it has rung
}

// ringBy takes the zero time for never.
func (a *alarm) ringBy(deadline time.Time) {
	if !deadline.IsZero() && (a.deadline.IsZero() || deadline.Before(a.deadline)) {
		a.deadline = deadline
		a.timer.Reset(time.Until(deadline))
	}
}

func (d *daemon) alarmRang() {
	d.alarm.deadline = time.Time{}
	if d.apt != nil {
		d.apt.sameRoutes = true
	}
}

package reprise

import (
	"time"

	"reprise/internal/host"
)

// Sleep waits durably, as time.Sleep does. Unlike that, it returns an error if the run is canceled.
func Sleep(duration time.Duration, options ...TimerOption) error {
	return After(duration, options...).Wait()
}

// SleepUntil is [Sleep] up to a time.
func SleepUntil(instant time.Time, options ...TimerOption) error {
	return At(instant, options...).Wait()
}

// After starts a timer that finishes after the duration.
func After(duration time.Duration, options ...TimerOption) *Future[None] {
	return startTimer(options, lasting("after", duration))
}

// At starts a timer that finishes at the time.
func At(instant time.Time, options ...TimerOption) *Future[None] {
	return startTimer(options, at("at", instant))
}

func startTimer(options []TimerOption, when option) *Future[None] {
	return newFuture[None](host.Host.Timer(gather(options, when).text()), "the timer's result")
}

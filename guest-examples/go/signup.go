package main

import (
	"fmt"

	"reprise"
)

const (
	verified      reprise.Attribute[bool]       = "verified"
	reminders     reprise.Attribute[uint64]     = "reminders"
	stopReminding reprise.Channel[reprise.None] = "stop_reminding"
)

type Signup struct {
	Email       string  `json:"email"`
	RemindEvery float64 `json:"remind_every"`
}

const signupForm = `{
	"type": "object",
	"properties": {
		"email": {"type": "string"},
		"remind_every": {"type": "number", "minimum": 0, "description": "Seconds between reminders."}
	},
	"required": ["email", "remind_every"]
}`

type Status struct {
	Verified  bool   `json:"verified"`
	Reminders uint64 `json:"reminders"`
}

var sendReminder = reprise.NewStep("send_reminder", func(email string) (reprise.None, error) {
	fmt.Printf("reminding %s to verify\n", email)
	return reprise.None{}, nil
}, placement)

var signup = reprise.NewMachine[Signup, reprise.None]("signup",
	reprise.Description("Reminds a new user to verify their address, until they do."),
	reprise.Form(reprise.JSON(signupForm)),
	reprise.Channels(stopReminding),
	verified.Searchable(reprise.SearchBoolean))

func init() {
	signup.Define(remind, reprise.Next(signup))
	reprise.NewUpdate(signup, "verify", verify)
	reprise.NewQuery(signup, "status", status)
}

func remind(user Signup) (reprise.Decision, error) {
	if _, _, err := reprise.Within(seconds(user.RemindEvery), stopReminding.StartReceive()); err != nil {
		return reprise.Decision{}, err
	}
	if done, err := verified.Get(); done || err != nil {
		return reprise.DeadEnd(), err
	}
	if _, err := sendReminder.Run(user.Email); err != nil {
		return reprise.Decision{}, err
	}
	_, err := reminders.Update(func(sent uint64) uint64 { return sent + 1 })
	return reprise.GoTo(signup.With(user)), err
}

func verify(reprise.None) (string, error) {
	if done, err := verified.Get(); done || err != nil {
		return "already verified", err
	}
	verified.Set(true)
	stopReminding.Send(reprise.None{})
	return "verified", nil
}

func status(reprise.None) (Status, error) {
	done, err := verified.Get()
	if err != nil {
		return Status{}, err
	}
	sent, err := reminders.Get()
	return Status{done, sent}, err
}

package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"reprise"
)

func nativeStep(name string, function func(string) (string, error)) reprise.Step[string, string] {
	return reprise.NewStep(name, function, reprise.Native(), reprise.Retries(0))
}

var mishaps = map[string]reprise.Step[string, string]{
	"panic": nativeStep("panic", detonate),
	"exit": nativeStep("exit", func(string) (string, error) {
		os.Exit(3)
		return "", nil
	}),
	"linger": nativeStep("linger", func(path string) (string, error) {
		reprise.Heartbeat("waiting")
		note(path, "began")
		<-reprise.StepContext().Done()
		note(path, fmt.Sprint("stopped ", reprise.Heartbeat("stopping")))
		return "", reprise.StepContext().Err()
	}),
	"hosted_dial": reprise.NewStep("hosted_dial", func(address string) (string, error) {
		_, err := net.DialTimeout("tcp", address, time.Minute)
		return "", fmt.Errorf("flattened: %v", err)
	}, reprise.Retries(0)),
	"hosted_exec": reprise.NewStep("hosted_exec", func(program string) (string, error) {
		return "", exec.Command(program).Run()
	}, reprise.Retries(0)),
}

func detonate(string) (string, error) { panic("boom") }

func note(path, line string) {
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		panic(err)
	}
	defer file.Close()
	fmt.Fprintln(file, line)
}

var _ = reprise.NewWorkflow("mishap", func(input [2]string) (string, error) { return mishaps[input[0]].Run(input[1]) })

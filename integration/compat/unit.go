package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// The suite listens for its own helper on one of the 32 ports below its base port.
const firstBasePort, portsPerUnit = 21111, 32

// unit is one file of the suite.
type unit struct {
	name   string
	number int
	suite  string // the directory with runtest
	target target
	log    string
}

type result struct {
	unit   string
	passed int
	failed []string
	took   time.Duration
	err    error // why the unit did not run to its end
}

func (r result) summary() string {
	line := fmt.Sprintf("%-20s %4d passed %3d failed %7s", r.unit, r.passed, len(r.failed), r.took.Round(time.Second))
	if r.err != nil {
		line += "  did not finish"
	}
	return line
}

func (u unit) run(ctx context.Context, limit time.Duration) result {
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if err := ctx.Err(); err != nil {
		return result{unit: u.name, err: err}
	}
	err := u.target.serve(ctx, func(addr string) error { return u.execute(ctx, addr) })
	output, readErr := os.ReadFile(u.log)
	r := parseOutput(string(output))
	r.unit, r.took, r.err = u.name, time.Since(began), errors.Join(err, readErr, r.err)
	return r
}

func (u unit) execute(ctx context.Context, addr string) error {
	log, err := os.Create(u.log)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }() // the process writes to it directly
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.CommandContext(ctx, "./runtest", "--host", host, "--port", port, "--single", "unit/"+u.name, "--durable",
		"--ignore-encoding", "--ignore-digest", "--tags", "-needs:debug -needs:repl -needs:save -needs:pfdebug -slow",
		"--baseport", strconv.Itoa(firstBasePort+u.number*portsPerUnit))
	if u.target.clusterMode {
		cmd.Args = append(cmd.Args, "--cluster-mode")
	}
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = u.suite, append(os.Environ(), "TERM=dumb"), log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // so that its helpers can be ended with it
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) { // which any failed test causes
		return err
	}
	return ctx.Err()
}

func parseOutput(output string) (r result) {
	r.err = errors.New("the suite stopped early")
	var escaped error
	for line := range strings.Lines(output) {
		line = strings.TrimSpace(line)
		switch status, text, _ := strings.Cut(line, ": "); status {
		case "[ok]":
			r.passed++
		case "[err]":
			// An error between tests names no file, and skips the rest of its block.
			name, _, inTest := strings.Cut(text, " in tests/")
			if r.failed = append(r.failed, name); !inTest {
				escaped = errors.New("an error between tests skipped some: " + text)
			}
		case "[1/1 done]":
			r.err = nil
		}
	}
	r.err = errors.Join(r.err, escaped)
	return r
}

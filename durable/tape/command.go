package tape

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const (
	// maxOutput is how much is kept of the end of what a command prints.
	maxOutput = 1024
	// pipeWait bounds the wait for a child that outlives its command and keeps its output open.
	pipeWait = time.Second
)

// command is one of the site's, with placeholders in its arguments.
type command struct {
	verb    string
	program string
	args    []string
}

func (c command) given() bool { return c.program != "" }

// call is what one run of a command is given.
type call struct {
	name   string // an object's name, or the prefix of a listing
	file   string
	stdout io.Writer
}

// runIn runs a command once slots has room, and no other command is working on its object.
func (s *store) runIn(ctx context.Context, slots *semaphore.Weighted, c command, with call) error {
	if err := slots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer slots.Release(1)
	unlock, err := s.names.lock(ctx, with.name)
	if err != nil {
		return err
	}
	defer unlock()
	return s.run(ctx, c, with)
}

// run is fault.NotFound if the command exits with the status that says so. What
// it printed goes into the cause and not the message, which clients see.
func (s *store) run(parent context.Context, c command, with call) error {
	ctx, cancel := context.WithTimeout(parent, s.timeout)
	defer cancel()
	fill := strings.NewReplacer(fileMark, with.file, nameMark, with.name, prefixMark, with.name)
	args := make([]string, len(c.args))
	for i, arg := range c.args {
		args[i] = fill.Replace(arg)
	}
	var stderr tail
	cmd := exec.CommandContext(ctx, c.program, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = with.stdout, &stderr, pipeWait
	confine(cmd)
	// Linux ties the child's life to the thread that started it.
	runtime.LockOSThread()
	err := cmd.Run()
	runtime.UnlockOSThread()
	if err == nil || errors.Is(err, exec.ErrWaitDelay) {
		return nil
	}
	if said := strings.TrimSpace(string(stderr)); said != "" {
		err = fmt.Errorf("%w, saying %q", err, said)
	}
	switch {
	case parent.Err() != nil:
		return fault.Wrap(fault.KindOf(parent.Err()), parent.Err(), "the tape %s command was stopped", c.verb)
	case ctx.Err() != nil:
		return fault.Wrap(fault.Unavailable, err, "the tape %s command was killed after %s: check the library, or raise timeout", c.verb, units.FormatDuration(s.timeout))
	case cmd.ProcessState == nil:
		return fault.Wrap(fault.Unavailable, err, "the tape %s command cannot be started: check its path, and that it is executable", c.verb)
	case cmd.ProcessState.ExitCode() == s.missing && c.verb != s.put.verb:
		return fault.Wrap(fault.NotFound, err, "the durable tier has no object %q", with.name)
	case cmd.ProcessState.ExitCode() != s.missing && c.verb == s.get.verb:
		return fault.Wrap(fault.Unavailable, err, "the tape get command failed: check the library, and that the command exits with %d for an object that was never stored", s.missing)
	}
	return fault.Wrap(fault.Unavailable, err, "the tape %s command failed: check the library", c.verb)
}

// tail keeps the last maxOutput bytes written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p[max(0, len(p)-maxOutput):]...)
	*t = (*t)[max(0, len(*t)-maxOutput):]
	return len(p), nil
}

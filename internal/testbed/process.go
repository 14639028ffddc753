package testbed

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

// shownOutput is how much of the end of each stream a failed test shows.
const shownOutput = 6 << 10

// Command is a program to run.
type Command struct {
	// Args[0] is a path, or the name of an installed program that is not Gleaner's; see Bed.Peer.
	Args []string
	// Env adds to the bed's environment, and overrides it.
	Env   []string
	Dir   string // the bed's home if empty
	Stdin io.Reader
	Host  *Host // this machine if nil
	// Limit bounds Wait. It is Patience if zero.
	Limit time.Duration

	isolated bool // in new network and mount namespaces
}

// Process is a started Command, in a process group of its own.
type Process struct {
	bed     *Bed
	command Command
	cmd     *exec.Cmd
	logs    string
	ended   chan struct{}
	took    time.Duration
}

// Result is how a process ended.
type Result struct {
	Code           int // -1 if a signal ended it
	Stdout, Stderr string
	Took           time.Duration
}

// Start starts c. It is killed when the test ends, and on Linux also if the
// test's own process dies. A failed test shows its output.
func (b *Bed) Start(c Command) *Process {
	b.Helper()
	b.skipIfShort()
	args := slices.Clone(c.Args)
	if !filepath.IsAbs(args[0]) {
		args[0] = b.Peer(args[0])
	}
	if c.Dir == "" {
		c.Dir = b.Home()
	}
	env := b.environment()
	if c.Host != nil {
		args, env = append(c.Host.enter(c.Dir), args...), append(env, "GLOBUS_HOSTNAME="+c.Host.IP)
	}
	p := &Process{bed: b, command: c, cmd: exec.Command(args[0], args[1:]...), logs: b.Folder("log"), ended: make(chan struct{})}
	stdout, err := os.Create(filepath.Join(p.logs, "stdout"))
	b.Must(err)
	defer stdout.Close()
	stderr, err := os.Create(filepath.Join(p.logs, "stderr"))
	b.Must(err)
	defer stderr.Close()
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = c.Stdin, stdout, stderr
	p.cmd.Dir, p.cmd.Env, p.cmd.SysProcAttr = c.Dir, slices.Concat(env, c.Env), attributes(c.isolated)
	p.cmd.WaitDelay = time.Second

	started := make(chan error)
	go p.watch(started)
	err = <-started
	if c.isolated && errors.Is(err, os.ErrPermission) {
		b.LeaveOut("making network namespaces needs root")
	}
	b.Must(err)
	b.Cleanup(p.finish)
	return p
}

func (p *Process) watch(started chan<- error) {
	defer close(p.ended)
	// Linux kills the child when the thread that started it ends, so keep that thread.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	begin := time.Now()
	err := p.cmd.Start()
	started <- err
	if err == nil {
		_ = p.cmd.Wait() // ProcessState has the outcome
		p.took = time.Since(begin)
		_ = signalGroup(p.cmd.Process, syscall.SIGKILL) // any children that it left
	}
}

func (p *Process) finish() {
	state := "still running"
	if p.Ended() {
		state = p.cmd.ProcessState.String()
	}
	p.Kill()
	if p.bed.Failed() && state != "exit status 0" {
		p.bed.Logf("%s: %s\n%s%s", p, state, tail(p.Stdout()), tail(p.Stderr()))
	}
}

func tail(text string) string {
	if len(text) > shownOutput {
		return "[...]" + text[len(text)-shownOutput:]
	}
	return text
}

func (p *Process) String() string { return fmt.Sprintf("`%s`", strings.Join(p.command.Args, " ")) }

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return string(p.bed.ReadFile(filepath.Join(p.logs, "stdout"))) }

// Stderr returns the standard error so far.
func (p *Process) Stderr() string { return string(p.bed.ReadFile(filepath.Join(p.logs, "stderr"))) }

// Ended reports whether the process has exited.
func (p *Process) Ended() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// Wait waits for the process to exit, and ends the test if it does not in time.
func (p *Process) Wait() Result {
	p.bed.Helper()
	limit := p.command.Limit
	if limit == 0 {
		limit = Patience
	}
	select {
	case <-p.ended:
	case <-time.After(limit):
		p.bed.Fatalf("%s did not end within %v", p, limit)
	case <-p.bed.Context().Done():
		p.bed.Fatalf("interrupted while waiting for %s", p)
	}
	return Result{Code: p.cmd.ProcessState.ExitCode(), Stdout: p.Stdout(), Stderr: p.Stderr(), Took: p.took}
}

// Succeed is Wait, and ends the test unless the exit status is 0.
func (p *Process) Succeed() Result {
	p.bed.Helper()
	result := p.Wait()
	if result.Code != 0 {
		p.bed.Fatalf("%s exited with %d: %s", p, result.Code, tail(result.Stderr))
	}
	return result
}

// Until is Bed.Until, but ends the test at once if the process exits.
func (p *Process) Until(what string, check func() error) {
	p.bed.Helper()
	p.bed.Until(what, func() error {
		if p.Ended() {
			p.bed.Fatalf("%s ended before %s", p, what)
		}
		return check()
	})
}

// Kill is kill -9, and returns once the process is gone.
func (p *Process) Kill() {
	if !p.Ended() {
		_ = signalGroup(p.cmd.Process, syscall.SIGKILL) // fails only if it has just ended
	}
	<-p.ended
}

// Stop asks the process to end, and waits.
func (p *Process) Stop() Result {
	p.bed.Helper()
	p.bed.Must(signalGroup(p.cmd.Process, syscall.SIGTERM))
	return p.Wait()
}

// Freeze suspends the process with its sockets open, like a desktop put to sleep.
func (p *Process) Freeze() { p.bed.Must(freeze(p.cmd.Process, true)) }

// Thaw undoes Freeze.
func (p *Process) Thaw() { p.bed.Must(freeze(p.cmd.Process, false)) }

// Run runs a program to its end, which must be exit status 0.
func (b *Bed) Run(args ...string) Result {
	b.Helper()
	return b.Start(Command{Args: args}).Succeed()
}

// Try runs a program to its end, whatever that is.
func (b *Bed) Try(args ...string) Result {
	b.Helper()
	return b.Start(Command{Args: args}).Wait()
}

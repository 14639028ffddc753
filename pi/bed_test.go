package pi_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/server"
)

// The front end and its clients are on frontHost, so any other address in a
// reply, or at the far end of a data connection, is a benefactor's.
const (
	frontHost    = "127.0.0.1"
	strangerHost = "127.0.0.2"
	donorHost    = "127.0.0.3"
)

// store is a real store in this process.
type store struct {
	*testbed.Bed
	api.Running
	dir, logFile string
	log          zerolog.Logger
	operator     *api.Client
}

// serve starts a store with one benefactor, in which anonymous users may write.
// Flags override that.
func serve(t *testing.T, flags ...string) *store {
	s := serveEmpty(t, flags...)
	s.donate()
	return s
}

func serveEmpty(t *testing.T, flags ...string) *store {
	t.Parallel()
	s := &store{Bed: testbed.New(t)}
	probe, err := net.Listen("tcp", donorHost+":0")
	if err != nil {
		s.LeaveOut("loopback has only one IPv4 address")
	}
	s.Must(probe.Close())
	s.dir, s.logFile = s.Path("store"), s.Path("log")
	s.openLog()

	set := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	conf.ServerFlags(set)
	s.Must(set.Parse(append([]string{
		"--dir", s.dir, "--ftp", frontHost + ":0", "--http", frontHost + ":0", "--cluster", frontHost + ":0", "--log-level=debug",
		"--benefactors=0", "--replicas=1", "--durable=none", "--chunk-size=256KiB", "--anonymous=write",
	}, flags...)))
	settings, err := conf.LoadServer(set, noVariables)
	s.Must(err)
	s.background(func(ctx context.Context) error { return server.Serve(ctx, settings, s.log, func(server.Ready) {}) })
	s.Until("the server is ready", func() (err error) {
		s.Running, err = api.ReadRunning(s.dir)
		return err
	})
	token, err := identity.ParseToken(s.Token)
	s.Must(err)
	s.operator = api.NewClient(token, nil)
	return s
}

func noVariables(string) (string, bool) { return "", false }

func (s *store) openLog() {
	file, err := os.Create(s.logFile)
	s.Must(err)
	s.log = zerolog.New(file)
	s.Cleanup(func() {
		if _ = file.Close(); s.Failed() {
			text := s.ReadFile(s.logFile)
			s.Logf("the log ends:\n%s", text[max(0, len(text)-1500):])
		}
	})
}

func (s *store) background(run func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	var runner sync.WaitGroup
	runner.Go(func() {
		if err := run(ctx); err != nil && ctx.Err() == nil {
			s.log.Error().Err(err).Msg("stopped")
		}
	})
	s.Cleanup(func() { cancel(); runner.Wait() })
}

// donate adds a benefactor on donorHost.
func (s *store) donate(flags ...string) {
	online := s.status().BenefactorsOnline
	join, err := api.MakeToken.Call(s.Context(), s.operator, api.TokenRequest{Seconds: 600})
	s.Must(err)
	set := pflag.NewFlagSet("donate", pflag.ContinueOnError)
	conf.BenefactorFlags(set)
	s.Must(set.Parse(append([]string{
		"--join", join.Token, "--space=1GiB", "--keep-free=0", "--listen", donorHost + ":0", "--name=desk",
		"--governor=false", // it would lower the priority of every test in this process
	}, flags...)))
	settings, err := conf.LoadBenefactor(set, noVariables)
	s.Must(err)
	dir := s.Folder("benefactor")
	s.background(func(ctx context.Context) error { return server.Donate(ctx, dir, settings, s.log) })
	s.Until("the benefactor is online", func() error { return differs(s.status().BenefactorsOnline, online+1) })
}

func (s *store) status() api.Status {
	status, err := api.GetStatus.Call(s.Context(), s.operator, api.Nothing{})
	s.Must(err)
	return status
}

func passwordOf(name string) string { return "secret of " + name }

func (s *store) addUser(user api.UserChange) {
	user.Password = new(passwordOf(string(user.Name)))
	_, err := api.AddUser.Call(s.Context(), s.operator, user)
	s.Must(err)
}

type logLine struct {
	Message, User, Client, Direction, Path, Route, Node string

	DataHost string `json:"data_host"`
	Bytes    core.Bytes
	Reply    int
	Seconds  *float64
}

// logged returns the log's lines whose message begins with prefix.
func (s *store) logged(prefix string) (lines []logLine) {
	for text := range strings.Lines(string(s.ReadFile(s.logFile))) {
		var line logLine
		if json.Unmarshal([]byte(text), &line) == nil && strings.HasPrefix(line.Message, prefix) {
			lines = append(lines, line)
		}
	}
	return lines
}

func differs[T comparable](got, want T) error {
	if got != want {
		return fmt.Errorf("got %.200q, want %.200q", fmt.Sprint(got), fmt.Sprint(want))
	}
	return nil
}

func synthetic(seed uint64, size core.Bytes) string {
	var content strings.Builder
	_, _ = io.Copy(&content, testbed.Synthetic(seed, size)) // neither end can fail
	return content.String()
}

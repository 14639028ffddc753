package pi_test

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/auth/throttle"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/metadata/metadatatest"
	"github.com/gleaner-grid/gleaner/pi"
)

// The front end and its clients are on frontHost, so any other address in a
// reply, or at the far end of a data connection, is a benefactor's.
const (
	frontHost    = "127.0.0.1"
	strangerHost = "127.0.0.2"
	donorHost    = "127.0.0.3"
)

// store is a pi.Server on a real metadata service and real data channels.
type store struct {
	*testbed.Bed
	files *metadatatest.Store
	relay *dtp.Mover
	// FTP is the address of the control port.
	FTP     string
	logFile string
	log     zerolog.Logger
	// benefactors maps each core.NodeID to its donor.
	benefactors sync.Map
}

// serve starts a store with one benefactor, in which anonymous users may write.
// Flags, which are those of `gleaner serve`, override that.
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
	s.logFile = s.Path("log")
	s.openLog()

	set := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	conf.ServerFlags(set)
	s.Must(set.Parse(append([]string{"--dir", s.Path("unused"), "--chunk-size=256KiB", "--anonymous=write"}, flags...)))
	settings, err := conf.LoadServer(set, noVariables)
	s.Must(err)

	s.files = metadatatest.New(t, metadatatest.Options{ChunkSize: settings.ChunkSize, Memory: settings.RelayMemory})
	logins := &auth.Authenticator{Accounts: s.files.Accounts, Throttle: &throttle.Logins{}}
	if settings.Anonymous != conf.AnonymousOff {
		logins.Anonymous = &core.User{Name: core.Anonymous, ReadOnly: settings.Anonymous == conf.AnonymousRead}
	}
	certificate, err := identity.LoadSelfSigned(s.Path("cert.pem"), s.Path("key.pem"), []string{frontHost})
	s.Must(err)
	listener, err := net.Listen("tcp", frontHost+":0")
	s.Must(err)
	s.FTP = listener.Addr().String()
	door := pi.New(pi.Options{
		Gateway: gateway.New(s.files.Service, s.files.Chunks, &activity.Board{}), Auth: logins, Channels: s.channels(settings),
		TLS: &tls.Config{Certificates: []tls.Certificate{certificate}}, SelfSigned: true,
		IsOwnPort:   func(target netip.AddrPort) bool { return target.String() == s.FTP },
		MaxSessions: settings.MaxSessions, IdleTimeout: settings.IdleTimeout, Log: s.log,
	})
	metadatatest.Background(t, func(ctx context.Context) { door.Serve(ctx, listener) })
	return s
}

func (s *store) channels(settings conf.Server) pi.Channels {
	keyring, routing := &dtp.Keyring{}, s.files.Routing()
	s.relay = dtp.NewMover(dtp.MoverOptions{Chunks: s.files.Chunks, Broker: s.files.Service, Keyring: keyring, Ports: settings.Data.Ports})
	advertise, _ := netip.ParseAddr(settings.Data.Advertise) // or there is none
	return dtp.NewFront(dtp.Options{
		Relay: s.relay, Keyring: keyring, Observe: routing.Observe, Encrypts: func() bool { return false },
		Advertise: advertise, RelayAll: settings.RelayAll, Stall: settings.DataTimeout, Log: s.log,
		Reach: func(id core.NodeID) dtp.Benefactor {
			found, _ := s.benefactors.Load(id)
			benefactor, _ := found.(dtp.Benefactor)
			return benefactor
		},
		Receivers: func(striped bool) []core.NodeID {
			if striped {
				return routing.Receivers(settings.StripeWidth)
			}
			return routing.Receivers(1)
		},
	})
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

// donor is a benefactor's data channels, which take their orders by a plain call.
type donor struct {
	*dtp.Mover
	addr     string
	dataHost netip.Addr
}

func (d *donor) String() string       { return "desk" }
func (d *donor) Addr() string         { return d.addr }
func (d *donor) SameMachine() bool    { return true }
func (d *donor) DataHost() netip.Addr { return d.dataHost }

// donate adds a benefactor on donorHost. Flags are those of `gleaner donate`.
func (s *store) donate(flags ...string) {
	set := pflag.NewFlagSet("donate", pflag.ContinueOnError)
	conf.BenefactorFlags(set)
	s.Must(set.Parse(flags))
	settings, err := conf.LoadBenefactor(set, noVariables)
	s.Must(err)
	b := s.files.AddBenefactor(donorHost)
	mover := dtp.NewMover(dtp.MoverOptions{Chunks: b.Chunks, Broker: s.files.Service, Local: netip.MustParseAddr(donorHost), Ports: settings.Data.Ports})
	s.benefactors.Store(b.ID, &donor{mover, b.Addr, netip.MustParseAddr(cmp.Or(settings.Data.Advertise, donorHost))})
}

func passwordOf(name string) string { return "secret of " + name }

func (s *store) addUser(user core.User) {
	s.Must(s.files.Accounts.AddUser(s.Context(), user, passwordOf(string(user.Name))))
}

func (s *store) setQuota(name core.UserName, quota core.Bytes) {
	s.Must(s.files.Admin().SetQuota(s.Context(), name, quota))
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

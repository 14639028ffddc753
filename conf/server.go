package conf

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const chunkStep = 256 * core.KiB

// Server holds the settings of `gleaner serve`. The sample gleaner.toml
// explains each.
type Server struct {
	Dir                                string
	FTP                                string
	HTTP                               string
	Cluster                            string
	ClusterAdvertise                   string // host[:port] for join tokens; empty to work it out
	Benefactors                        int
	BenefactorSpace                    core.Bytes
	Replicas                           int
	StripeWidth                        int
	ChunkSize                          core.Bytes
	Durable                            string // a URL, "none", or empty for the folder "durable" in Dir
	Grace                              time.Duration
	OfflineAfter                       time.Duration
	Trash                              time.Duration
	Placement                          string
	Budgets                            core.Budgets
	MaxBacklog                         core.Bytes
	RewriteWait                        time.Duration
	ScrubEvery, RecallWait, BundleWait time.Duration
	// ScrubSample is nil where it is left to the kind of durable tier.
	ScrubSample           *float64
	TrustOffline          bool
	Anonymous             Anonymous
	GridSecurity          string // empty for no GSI
	ClearPasswords        bool
	Data                  Data
	RelayAll              bool
	RelayMemory           core.Bytes
	ChunkTLS, ClearChunks bool
	MaxSessions           int
	IdleTimeout           time.Duration
	DataTimeout           time.Duration
	Log                   Log
	MasterKey             string // empty for master.key in Dir
	CertificateLife       time.Duration
	Cache
	Etcd Etcd
	// TakeOver and ReplaceTier are decisions for one start. No file or variable sets them.
	TakeOver, ReplaceTier bool
}

func (s *Server) table() table {
	return slices.Concat(table{
		{"dir", DefaultDir(), folder(&s.Dir), "folder for the server's metadata, keys and built-in benefactors"},
		{"ftp", "127.0.0.1:2811", listenAddress(&s.FTP), "where FTP and GridFTP clients connect"},
		{"http", "127.0.0.1:2812", listenAddress(&s.HTTP), "where the dashboard, the JSON API, probes and metrics are, in clear text"},
		{"cluster", "127.0.0.1:2813", listenAddress(&s.Cluster), "where benefactors and gleaner commands connect"},
		{"cluster-advertise", "", optional(advertisedAddress(&s.ClusterAdvertise)), "host[:port] that join tokens carry (default: from --cluster)"},
		{"benefactors", "3", count(&s.Benefactors, 0, 64), "built-in benefactors, which share one disk; 0 waits for real ones"},
		{"benefactor-space", "100GiB", size(&s.BenefactorSpace, core.BlockSize, maxSize), "space for each built-in benefactor"},
		{"replicas", "3", count(&s.Replicas, 1, core.MaxReplicas), "copies of each chunk on benefactors"},
		{"stripe-width", "8", count(&s.StripeWidth, 1, core.MaxWidth), "benefactors over which a file is spread"},
		{"chunk-size", "4MiB", size(&s.ChunkSize, chunkStep, core.MaxChunkSize), "size of a chunk, a multiple of 256KiB"},
		{"durable", "", optional(durableURL(&s.Durable)), "durable tier: file:///path, s3://bucket/prefix?endpoint=URL, tape:/program or none (default: the folder durable in --dir)"},
		{"grace", "15m", duration(&s.Grace, 0), "how long an absent benefactor is waited for before its chunks are repaired"},
		{"offline-after", "10s", duration(&s.OfflineAfter, time.Second), "silence after which a benefactor is offline"},
		{"trash", "7d", duration(&s.Trash, 0), "how long replaced and deleted files are kept"},
		{"placement", "least-transfers", choice(&s.Placement, "POLICY", "least-transfers", "random", "most-space"), "where repair puts a replica: least-transfers, random or most-space"},
		{"max-backlog", "256GiB", size(&s.MaxBacklog, 0, maxSize), "bytes not yet durable beyond which writers are slowed; 0 is no bound"},
		{"rewrite-wait", "30m", duration(&s.RewriteWait, time.Second), "the longest that a small change to a large file waits before the file is flushed again"},
		{"scrub-every", "30d", duration(&s.ScrubEvery, 0), "time in which every replica and durable copy is verified once; 0 is never"},
		{"scrub-sample", "auto", sample(&s.ScrubSample), "share of the durable copies that a scrub reads; auto is 1% on S3, and 100% elsewhere"},
		{"trust-offline", "false", boolean(&s.TrustOffline), "drop a last replica on the length of an object on tape or in an archive, with no recall"},
		{"recall-wait", "90s", duration(&s.RecallWait, time.Second), "how long a client waits for the durable tier before it is told to try again"},
		{"bundle-wait", "1m", duration(&s.BundleWait, time.Second), "on tape: how long small files and the journal wait, to be written together"},
		{"anonymous", "off", anonymous(&s.Anonymous), "what anonymous users may do"},
		{"grid-security", "", optional(folder(&s.GridSecurity)), "folder with hostcert.pem, hostkey.pem, certificates/ and grid-mapfile; turns GSI on"},
		{"master-key", "", optional(filePath(&s.MasterKey)), "file of the key for encrypted files, made at first use (default: master.key in --dir)"},
		{"clear-passwords", "false", boolean(&s.ClearPasswords), "take passwords without TLS from other machines too"},
		{"relay-all", "false", boolean(&s.RelayAll), "pass all data through the front end, for clients that benefactors cannot reach"},
		{"relay-memory", "256MiB", size(&s.RelayMemory, 32*core.MiB, maxSize), "memory for the buffers of all relayed transfers"},
		{"chunk-tls", "false", boolean(&s.ChunkTLS), "encrypt chunks on their way even within one machine"},
		{"clear-chunks", "false", boolean(&s.ClearChunks), "on a trusted LAN: let the chunks of clients' transfers cross it without TLS"},
		{"certificate-life", "90d", duration(&s.CertificateLife, 4*time.Second), "how long certificates inside the cluster last; each is renewed halfway"},
		{"max-sessions", "4096", count(&s.MaxSessions, 1, 1<<20), "FTP sessions at one time"},
		{"idle-timeout", "10m", duration(&s.IdleTimeout, time.Second), "silence after which an FTP session with no transfer is closed"},
		{"data-timeout", "2m", duration(&s.DataTimeout, time.Second), "how long a data connection may stall"},
	}, budgetTable(&s.Budgets), s.Cache.table(), s.Etcd.table(), s.Data.table(), s.Log.table())
}

// check holds the rules that a row cannot state.
func (s *Server) check(from sources) error {
	if s.ChunkSize%chunkStep != 0 {
		return fault.New(fault.Invalid, "%s: a chunk must be a multiple of 256KiB, such as 4MiB", from["chunk-size"])
	}
	if s.RelayMemory < 2*s.ChunkSize {
		return fault.New(fault.Invalid, "%s: the relay needs room for two chunks, which is %s with %s",
			from["relay-memory"], units.FormatBytes(2*s.ChunkSize), from["chunk-size"])
	}
	if s.ChunkTLS && s.ClearChunks {
		return fault.New(fault.Invalid, "%s and %s ask for opposite things; set one of them", from["chunk-tls"], from["clear-chunks"])
	}
	if s.LowWater >= s.HighWater {
		return fault.New(fault.Invalid, "%s must be below %s", from["low-water"], from["high-water"])
	}
	taken := map[string]string{}
	for _, l := range []struct{ name, addr string }{{"ftp", s.FTP}, {"http", s.HTTP}, {"cluster", s.Cluster}} {
		if other, ok := taken[l.addr]; ok && !strings.HasSuffix(l.addr, ":0") {
			return fault.New(fault.Invalid, "%s and %s both name %s; give each its own port", from[other], from[l.name], l.addr)
		}
		taken[l.addr] = l.name
	}
	return s.Etcd.check(from)
}

// DefaultDir returns $XDG_DATA_HOME/gleaner or ~/.local/share/gleaner, or ""
// for a user with no home.
func DefaultDir() string {
	if data := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(data) {
		return filepath.Join(data, "gleaner")
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".local", "share", "gleaner")
}

// DefaultServer returns the settings of a server that was given none.
func DefaultServer() Server {
	var s Server
	s.table().setDefaults()
	return s
}

// ServerFlags adds --config and a flag for each setting.
func ServerFlags(flags *pflag.FlagSet) { new(Server).table().addFlags(flags) }

// StoreFlags is ServerFlags for a command that works on a stopped server's metadata. It shows only those that say where that is.
func StoreFlags(flags *pflag.FlagSet) {
	own := pflag.NewFlagSet("", pflag.ContinueOnError)
	ServerFlags(own)
	own.VisitAll(func(f *pflag.Flag) {
		f.Hidden = f.Name != configFlag && f.Name != "dir" && f.Name != "master-key" && !strings.HasPrefix(f.Name, "etcd")
	})
	flags.AddFlagSet(own)
}

// LoadServer returns the settings given by parsed flags, variables and the
// file. An error is a fault.Invalid that names the flag, variable or line.
func LoadServer(flags *pflag.FlagSet, lookupEnv func(string) (string, bool)) (Server, error) {
	var s Server
	from, err := s.table().load(flags, lookupEnv)
	if err == nil {
		err = s.check(from)
	}
	if err != nil {
		return Server{}, err
	}
	return s, nil
}

package testbed

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"
)

// EtcdMember is one real etcd process, across its restarts.
type EtcdMember struct {
	*Process
	// Addr is where its clients connect.
	Addr    string
	command Command
}

// Etcd is a cluster.
type Etcd []*EtcdMember

// CurrentEtcd is the program of a recent release. The one named "etcd" is Debian's, which is old.
const CurrentEtcd = "etcd-current"

// The login that RequireLogin makes. root has the same password.
const (
	EtcdUser     = "gleaner"
	EtcdPassword = "synthetic-word"
)

// Etcd starts a member on each host, and waits until they listen. With --cert-file they speak TLS.
// The program is "etcd", unless TESTBED_ETCD names another.
func (b *Bed) Etcd(hosts []*Host, flags ...string) Etcd {
	b.Helper()
	return b.EtcdOf(cmp.Or(os.Getenv("TESTBED_ETCD"), "etcd"), hosts, flags...)
}

// EtcdOf is Etcd with a given program.
func (b *Bed) EtcdOf(program string, hosts []*Host, flags ...string) (cluster Etcd) {
	b.Helper()
	scheme := "http://"
	if slices.Contains(flags, "--cert-file") {
		scheme = "https://"
	}
	var peers, named []string
	for i, host := range hosts {
		peers = append(peers, "http://"+net.JoinHostPort(host.ip(), b.Port()))
		named = append(named, fmt.Sprintf("m%d=%s", i, peers[i]))
	}
	for i, host := range hosts {
		m := &EtcdMember{Addr: net.JoinHostPort(host.ip(), b.Port())}
		m.command = Command{Host: host, Env: []string{"ETCD_UNSUPPORTED_ARCH=" + runtime.GOARCH}, Args: append([]string{
			program, "--name", fmt.Sprint("m", i), "--data-dir", b.Path("etcd"), "--initial-cluster", strings.Join(named, ","),
			"--listen-peer-urls", peers[i], "--initial-advertise-peer-urls", peers[i], "--listen-client-urls", scheme + m.Addr, "--advertise-client-urls", scheme + m.Addr,
		}, flags...)}
		m.Process = b.Start(m.command)
		cluster = append(cluster, m)
	}
	for _, m := range cluster {
		m.awaitListener(m.Addr)
	}
	return cluster
}

// RequireLogin adds root, and a user who may read and write under /gleaner/, to a member that does not speak TLS.
func (m *EtcdMember) RequireLogin() {
	m.bed.Helper()
	for _, line := range []string{
		"user add root:" + EtcdPassword, "user grant-role root root", "user add " + EtcdUser + ":" + EtcdPassword, "role add store",
		"role grant-permission store --prefix readwrite /gleaner/", "user grant-role " + EtcdUser + " store", "auth enable",
	} {
		m.Control(strings.Fields(line)...)
	}
}

// Control runs etcdctl, which must succeed.
func (m *EtcdMember) Control(args ...string) Result {
	m.bed.Helper()
	return m.bed.Run(append([]string{"etcdctl", "--endpoints", m.Addr, "--dial-timeout", Patience.String(), "--command-timeout", Patience.String()}, args...)...)
}

// Restart starts a member that has ended, with its data.
func (m *EtcdMember) Restart() { m.Process = m.bed.Start(m.command) }

// Leads asks a member that does not speak TLS whether it is etcd's own leader.
func (m *EtcdMember) Leads() bool {
	metrics := m.bed.Start(Command{Args: []string{"curl", "-s", "--max-time", "5", "http://" + m.Addr + "/metrics"}, Host: m.command.Host}).Wait().Stdout
	return strings.Contains(metrics, "\netcd_server_is_leader 1")
}

// Leader waits for etcd to have one.
func (e Etcd) Leader() *EtcdMember {
	at := -1
	e[0].bed.Until("etcd has a leader", func() error {
		at = slices.IndexFunc(e, (*EtcdMember).Leads)
		if at < 0 {
			return errors.New("it has none")
		}
		return nil
	})
	return e[at]
}

// URLs is what --etcd takes.
func (e Etcd) URLs() string {
	var urls []string
	for _, m := range e {
		urls = append(urls, "http://"+m.Addr)
	}
	return strings.Join(urls, ",")
}

package testbed

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Mbit is a rate of one megabit per second.
const Mbit core.Rate = 1e6 / 8

const maxHosts = 250

// LAN is a switched network with no route out, made of network namespaces.
//
// The namespaces have no names and touch no file of the machine's. Each is held
// by an idle process, so LANs never collide, and the kernel removes one even if
// its owner is killed.
type LAN struct {
	bed    *Bed
	bridge *Host
	etc    string // holds what each host sees in place of two files of /etc
	hosts  []*Host
}

// Host is a machine on a LAN. A nil *Host is this machine, on loopback.
type Host struct {
	IP     string
	lan    *LAN
	name   string
	holder *Process
}

// LAN makes a LAN with no hosts. It needs root, or the test is left out.
func (b *Bed) LAN() *LAN {
	b.Helper()
	if runtime.GOOS != "linux" {
		b.LeaveOut("a test LAN needs Linux")
	}
	l := &LAN{bed: b, etc: b.Folder("etc")}
	l.bridge = l.isolate("switch")
	l.bridge.run("ip", "link", "add", "br0", "up", "type", "bridge")
	b.WriteFile(filepath.Join(l.etc, "nsswitch.conf"), strings.NewReader("passwd: files\ngroup: files\nhosts: files\n"))
	return l
}

func (l *LAN) isolate(name string) *Host {
	l.bed.Helper()
	return &Host{lan: l, name: name, holder: l.bed.Start(Command{Args: []string{"sleep", "infinity"}, isolated: true})}
}

// Host plugs in a machine by a full-duplex link of the given rate; 0 is no limit.
func (l *LAN) Host(rate core.Rate) *Host {
	l.bed.Helper()
	if len(l.hosts) == maxHosts {
		l.bed.Fatalf("a test LAN holds at most %d hosts", maxHosts)
	}
	number := strconv.Itoa(len(l.hosts) + 2)
	h := l.isolate("host" + number)
	h.IP = "10.77.0." + number
	l.hosts = append(l.hosts, h)
	l.bridge.run("ip", "link", "add", h.name, "type", "veth", "peer", "name", "eth0", "netns", strconv.Itoa(h.holder.PID()))
	l.bridge.run("ip", "link", "set", h.name, "master", "br0", "up")
	h.run("ip", "address", "add", h.IP+"/24", "dev", "eth0")
	h.run("ip", "link", "set", "eth0", "up")
	h.run("ip", "link", "set", "lo", "up")
	l.writeNames()
	for _, name := range []string{"hosts", "nsswitch.conf"} {
		h.run("mount", "--no-mtab", "--bind", filepath.Join(l.etc, name), "/etc/"+name)
	}
	if rate > 0 {
		h.SetRate(rate)
	}
	return h
}

// Hosts plugs in n machines alike.
func (l *LAN) Hosts(n int, rate core.Rate) []*Host {
	l.bed.Helper()
	hosts := make([]*Host, n)
	for i := range hosts {
		hosts[i] = l.Host(rate)
	}
	return hosts
}

// writeNames names every address, since Globus's tools look each one up.
func (l *LAN) writeNames() {
	names := []string{"127.0.0.1 localhost"}
	for _, h := range l.hosts {
		names = append(names, h.IP+" "+h.name)
	}
	l.bed.WriteFile(filepath.Join(l.etc, "hosts"), strings.NewReader(strings.Join(names, "\n")+"\n"))
}

// SetRate limits the host's link, in each direction.
func (h *Host) SetRate(rate core.Rate) {
	h.lan.bed.Helper()
	limit := []string{"root", "tbf", "rate", fmt.Sprintf("%dbit", rate*8), "burst", "256k", "latency", "50ms"}
	h.run(append([]string{"tc", "qdisc", "replace", "dev", "eth0"}, limit...)...)
	h.lan.bridge.run(append([]string{"tc", "qdisc", "replace", "dev", h.name}, limit...)...)
}

// Unplug cuts the host off, without its knowing, until plug is called.
func (h *Host) Unplug() (plug func()) {
	h.lan.bridge.run("ip", "link", "set", h.name, "nomaster")
	return func() { h.lan.bridge.run("ip", "link", "set", h.name, "master", "br0") }
}

func (h *Host) run(args ...string) Result {
	h.lan.bed.Helper()
	return h.lan.bed.Start(Command{Args: args, Host: h}).Succeed()
}

// listening asks the host itself, since this machine has no route to it.
func (h *Host) listening(addr string) error {
	if h.run("ss", "--no-header", "--listening", "--tcp", "--numeric", "src", addr).Stdout == "" {
		return errors.New("nothing listens there")
	}
	return nil
}

// enter returns the words that put a command on the host, with its pid unchanged.
func (h *Host) enter(dir string) []string {
	return []string{h.lan.bed.Peer("nsenter"), "--target", strconv.Itoa(h.holder.PID()), "--net", "--mount", "--wd=" + dir, "--"}
}

func (h *Host) ip() string {
	if h == nil {
		return "127.0.0.1"
	}
	return h.IP
}

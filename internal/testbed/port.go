package testbed

import (
	"math/rand/v2"
	"net"
	"strconv"
	"time"
)

// No system hands out these ports by default, to port 0 or to outgoing connections.
const (
	firstPort = 12000
	portCount = 18000
	portTries = 1000
)

// Port reserves a TCP port until the test ends, even while nothing listens on
// it. The reservation is the UDP port of the same number, which every bed in
// every process respects and which the system frees if this process dies.
func (b *Bed) Port() string {
	b.Helper()
	for range portTries {
		port := strconv.Itoa(firstPort + rand.IntN(portCount))
		addr := net.JoinHostPort("127.0.0.1", port)
		claim, err := net.ListenPacket("udp", addr)
		if err != nil {
			continue
		}
		if !canListen(addr) {
			_ = claim.Close()
			continue
		}
		b.Cleanup(func() { _ = claim.Close() })
		return port
	}
	b.Fatalf("no free port in %d tries", portTries)
	return ""
}

// Addr reserves an address on loopback.
func (b *Bed) Addr() string {
	b.Helper()
	return net.JoinHostPort("127.0.0.1", b.Port())
}

func canListen(addr string) bool {
	defer holdForks()() // a child forked meanwhile would keep the listener open
	listener, err := net.Listen("tcp", addr)
	return err == nil && listener.Close() == nil
}

// awaitListener waits until the process listens on addr.
func (p *Process) awaitListener(addr string) {
	p.bed.Helper()
	p.Until("it listens on "+addr, func() error {
		if host := p.command.Host; host != nil {
			return host.listening(addr)
		}
		conn, err := net.DialTimeout("tcp", addr, time.Second)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// Package throttle slows the guessing of passwords, at whichever door.
package throttle

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	// Each wrong password doubles a host's pause, between these two.
	firstPause, longestPause = 250 * time.Millisecond, 8 * time.Second
	// forgetAfter is how long after its last failure a host starts afresh.
	forgetAfter = 5 * time.Minute
	// longestTurn bounds the wait behind the same host's other logins.
	longestTurn = 30 * time.Second
	// maxHosts bounds the hosts that are remembered.
	maxHosts = 1 << 16
)

// Logins lets a host's attempts be made one at a time. A wrong one keeps its turn
// through the pause, so neither opening more sessions nor hanging up early
// helps. Its zero value is ready.
type Logins struct {
	mu    sync.Mutex
	hosts map[netip.Prefix]*hostState
}

type hostState struct {
	turn    chan struct{}
	waiting int
	// These two belong to whoever has the turn, or to anyone while nobody waits.
	pause  time.Duration
	failed time.Time
}

// networkOf takes an IPv6 /64 for one host, since one machine has all of it.
func networkOf(host netip.Addr) netip.Prefix {
	network, _ := host.Prefix(min(host.BitLen(), 64)) // the length fits
	return network
}

// Attempt runs try in its turn, and pauses if that is fault.Unauthenticated.
func (t *Logins) Attempt(ctx context.Context, host netip.Addr, try func() error) error {
	s := t.enter(networkOf(host))
	defer t.leave(networkOf(host), s)
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-time.After(longestTurn):
		return fault.New(fault.Unauthenticated, "too many logins from your host are failing; try again later")
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	err := try()
	if !fault.Is(err, fault.Unauthenticated) {
		return err
	}
	if time.Since(s.failed) > forgetAfter {
		s.pause = 0
	}
	s.pause, s.failed = min(longestPause, max(firstPause, 2*s.pause)), time.Now()
	pace.Sleep(ctx, s.pause)
	return err
}

func (t *Logins) enter(network netip.Prefix) *hostState {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.hosts == nil {
		t.hosts = map[netip.Prefix]*hostState{}
	}
	if t.hosts[network] == nil {
		for other, s := range t.hosts {
			if len(t.hosts) < maxHosts {
				break
			} else if s.waiting == 0 {
				delete(t.hosts, other)
			}
		}
		t.hosts[network] = &hostState{turn: make(chan struct{}, 1)}
	}
	t.hosts[network].waiting++
	return t.hosts[network]
}

func (t *Logins) leave(network netip.Prefix, s *hostState) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s.waiting--
	if s.waiting == 0 && time.Since(s.failed) > forgetAfter {
		delete(t.hosts, network)
	}
}

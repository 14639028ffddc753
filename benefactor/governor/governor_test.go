package governor

import (
	"maps"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const mib = float64(core.MiB)

// usage is what a synthetic machine does in each second.
type usage struct {
	user, link   float64
	disk         diskCounters
	self, others processCounters
	moved        float64
}

// machine feeds synthetic readings to a meter and a judge.
type machine struct {
	meter
	judge
	last reading
}

func newMachine(cores int) *machine {
	return &machine{last: reading{
		cores: cores, self: 1, user: 100, links: map[string]float64{"eth0": 0},
		disks: map[string]diskCounters{"sda": {}}, gleaners: map[int32]processCounters{1: {}, 2: {}},
	}}
}

func (m *machine) run(u usage, d time.Duration) Reason {
	s := sampleEvery.Seconds()
	for range d / sampleEvery {
		now, disk := m.last, m.last.disks["sda"]
		now.at, now.user, now.moved = now.at.Add(sampleEvery), now.user+s*u.user, now.moved+core.Bytes(s*u.moved)
		now.links = map[string]float64{"eth0": now.links["eth0"] + s*u.link}
		now.disks = map[string]diskCounters{"sda": {disk.read + s*u.disk.read, disk.written + s*u.disk.written, disk.busySeconds + s*u.disk.busySeconds}}
		now.gleaners = maps.Clone(now.gleaners)
		for pid, p := range map[int32]processCounters{1: u.self, 2: u.others} {
			c := now.gleaners[pid]
			now.gleaners[pid] = processCounters{c.user + s*p.user, c.diskRead + s*p.diskRead, c.diskWritten + s*p.diskWritten, c.in + s*p.in, c.out + s*p.out}
		}
		m.observe(m.between(m.last, now))
		m.last = now
	}
	return m.reason()
}

func TestTheOwnerIsToldFromGleaner(t *testing.T) {
	sender := processCounters{user: 0.9, diskRead: 100 * mib, in: 100 * mib, out: 100 * mib}
	for name, c := range map[string]struct {
		usage
		want Reason
	}{
		"serving at full speed":   {usage{user: 1, link: 107 * mib, disk: diskCounters{101 * mib, 0, 1}, self: sender, moved: 100 * mib}, None},
		"and the owner computes":  {usage{user: 1.9, link: 107 * mib, self: sender, moved: 100 * mib}, CPU},
		"and the owner reads":     {usage{disk: diskCounters{120 * mib, 0, 1}, self: sender, moved: 100 * mib}, Disk},
		"and the owner writes":    {usage{disk: diskCounters{100 * mib, 30 * mib, 1}, self: sender, moved: 100 * mib}, Disk},
		"and the owner uploads":   {usage{link: 125 * mib, self: sender, moved: 100 * mib}, Network},
		"a fast disk, half idle":  {usage{disk: diskCounters{0, 200 * mib, 0.2}}, None},
		"small files and journal": {usage{disk: diskCounters{0, 20 * mib, 1}, self: processCounters{diskWritten: 2 * mib}}, None},
		"another Gleaner at work": {usage{user: 1, link: 100 * mib, disk: diskCounters{100 * mib, 0, 1}, others: sender}, None},
		"a client in a container saves a striped download": {
			usage{user: 0.5, link: 25 * mib, disk: diskCounters{0, 190 * mib, 1}, others: processCounters{user: 0.2, out: 165 * mib}, moved: 24 * mib}, None,
		},
	} {
		if got := newMachine(2).run(c.usage, 10*time.Second); got != c.want {
			t.Errorf("%s: the verdict is %q, want %q", name, got, c.want)
		}
	}
	if got := newMachine(32).run(usage{user: 2}, 10*time.Second); got != None {
		t.Errorf("two busy cores of 32 give %q", got)
	}
}

func TestHysteresis(t *testing.T) {
	m := newMachine(2)
	for i, step := range []struct {
		cores float64
		span  time.Duration
		want  Reason
	}{
		{2, time.Second, None}, {0, time.Second, None}, {2, time.Second, None}, // bursts
		{0.4, time.Minute, None}, // between the thresholds
		{1, sustain, CPU},
		{0.4, time.Minute, CPU},
		{0, 2 * time.Second, CPU}, {1, time.Second, CPU}, {0, 2 * time.Second, CPU}, // breaks
		{0, time.Second, None},
		{1, sustain, CPU},
	} {
		if got := m.run(usage{user: step.cores}, step.span); got != step.want {
			t.Fatalf("step %d: the verdict is %q, want %q", i, got, step.want)
		}
	}
	if m.interrupt(); m.run(usage{user: 1}, sampleEvery) != CPU {
		t.Fatal("a gap ended the throttle though the owner still works")
	}
	if m.interrupt(); m.run(usage{}, sampleEvery) != None {
		t.Fatal("a stale verdict outlived a calm sample")
	}
}

func TestAThrottleSparesThisMachineAndStarvesNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		own, remote := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
		g := New(t.TempDir())
		g.own.Store(&[]netip.Addr{own})
		g.reason.Store(int32(Network))
		g.limiter.Set(Network.rate())
		took := func(peer netip.Addr, n core.Bytes) time.Duration {
			start := time.Now()
			if err := g.Pace(t.Context(), peer, n); err != nil {
				t.Error(err)
			}
			return time.Since(start)
		}
		if d := took(own, core.GiB) + took(netip.IPv6Loopback(), core.GiB); d != 0 {
			t.Errorf("this machine waited %v", d)
		}
		if d := took(remote, 2*core.MiB); d < 1900*time.Millisecond || d > 2*time.Second {
			t.Errorf("two seconds of bytes took %v", d)
		}
		var crowd sync.WaitGroup
		for range 200 {
			crowd.Go(func() {
				if d := took(remote, core.MiB); d > maxHold {
					t.Errorf("one of a crowd waited %v", d)
				}
			})
		}
		crowd.Wait()
	})
}

func TestTheProbeFindsThisProcess(t *testing.T) {
	p := newProbe(t.Context(), t.TempDir())
	r := p.read(t.Context(), 0)
	if _, found := r.gleaners[p.self]; !found || r.user <= 0 || r.cores < 1 {
		t.Fatalf("the reading is %+v", r)
	}
}

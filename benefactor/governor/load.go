package governor

import (
	"math"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// reading is the system's running totals at one moment. What could not be read
// is left out, and then counts as idle.
type reading struct {
	at    time.Time
	cores int
	// user is the machine's user time in seconds.
	user  float64
	disks map[string]diskCounters
	// links has the bytes in and out of each network interface.
	links map[string]float64
	// gleaners has every Gleaner process, self among them.
	gleaners map[int32]processCounters
	self     int32
	// moved is what this process has sent and received.
	moved core.Bytes
}

type diskCounters struct{ read, written, busySeconds float64 }

type processCounters struct {
	user, diskRead, diskWritten float64
	// in and out count all reads and writes, those of sockets too.
	in, out float64
}

// load is what the owner used between two readings. Rates are bytes a second.
type load struct {
	span         time.Duration
	machineCores int
	cores        float64
	// diskBusy is the share of the time that the disk worked, for anyone.
	diskBusy, diskRate float64
	netRate            float64
}

const (
	// Packet headers and acknowledgements come on top of Gleaner's own bytes,
	// and so do the file system's reads.
	netOverhead, readOverhead = 1.15, 1.05
	// No process is charged for the journal, which for small synced files is
	// many times their size, but is never fast.
	journalFactor, journalRate = 16, float64(32 * core.MiB)
	// writeBackHalfLife is how long written bytes are expected to wait in memory.
	writeBackHalfLife = 30 * time.Second
)

// meter takes Gleaner's share out of the machine's.
type meter struct {
	// downloads is how much Gleaner's clients on this machine may still write to disk,
	// which must not count as the owner's work. It grows with what other Gleaner
	// processes here send, since their clients may be local too, in containers. A lone
	// benefactor adds nothing, or a remote client's reads would hide its owner's writes.
	downloads float64
}

func (m *meter) between(before, after reading) load {
	l := load{span: after.at.Sub(before.at), machineCores: after.cores}
	seconds := l.span.Seconds()
	if seconds <= 0 {
		return l
	}
	ours := gleanersBetween(before, after)
	if before.user > 0 {
		l.cores = max(0, after.user-before.user-ours.user) / seconds
	}

	// The busiest link stands for all, since bridges and tunnels repeat bytes.
	ourTraffic := netOverhead * (float64(after.moved-before.moved) + ours.in + ours.out)
	for name, now := range after.links {
		if then, ok := before.links[name]; ok {
			l.netRate = max(l.netRate, (now-then-ourTraffic)/seconds)
		}
	}

	var disk diskCounters
	for name, now := range after.disks {
		if then, ok := before.disks[name]; ok && now.busySeconds-then.busySeconds > disk.busySeconds {
			disk = diskCounters{now.read - then.read, now.written - then.written, now.busySeconds - then.busySeconds}
		}
	}
	journal := min(journalFactor*ours.diskWritten, journalRate*seconds+ours.diskWritten/4)
	written := max(0, disk.written-ours.diskWritten-journal)
	// Twice, since this process sends its share too.
	m.downloads = m.downloads*math.Exp2(-seconds/writeBackHalfLife.Seconds()) + 2*ours.out
	excused := min(written, m.downloads)
	m.downloads -= excused
	l.diskBusy = disk.busySeconds / seconds
	l.diskRate = (max(0, disk.read-readOverhead*ours.diskRead) + written - excused) / seconds
	return l
}

// gleanersBetween adds up what Gleaner's processes used. Its in and out leave
// out this process, whose traffic is known exactly.
func gleanersBetween(before, after reading) (sum processCounters) {
	for pid, now := range after.gleaners {
		then, ok := before.gleaners[pid]
		if !ok {
			continue
		}
		sum.user += max(0, now.user-then.user)
		sum.diskRead += max(0, now.diskRead-then.diskRead)
		sum.diskWritten += max(0, now.diskWritten-then.diskWritten)
		if pid != after.self {
			sum.in += max(0, now.in-then.in)
			sum.out += max(0, now.out-then.out)
		}
	}
	return sum
}

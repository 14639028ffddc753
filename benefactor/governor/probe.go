package governor

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"
	"github.com/shirou/gopsutil/v4/disk"
	"github.com/shirou/gopsutil/v4/net"
	"github.com/shirou/gopsutil/v4/process"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// scanEvery is how often the process list is searched for others of our name.
const scanEvery = 10 * time.Second

// probe reads the system's counters, as far as it is allowed to.
type probe struct {
	self  int32
	cores int
	// devices has the donated disk, or is empty if that is not known.
	devices  []string
	gleaners []*process.Process
	scanned  time.Time
}

func newProbe(ctx context.Context, dir string) *probe {
	cores, _ := cpu.CountsWithContext(ctx, true)
	return &probe{self: int32(os.Getpid()), cores: cmp.Or(cores, runtime.NumCPU()), devices: devicesOf(ctx, dir)}
}

func devicesOf(ctx context.Context, dir string) []string {
	dir, _ = filepath.Abs(dir)
	dir, _ = filepath.EvalSymlinks(dir)
	mounts, _ := disk.PartitionsWithContext(ctx, true)
	var nearest disk.PartitionStat
	for _, m := range mounts {
		if rel, err := filepath.Rel(m.Mountpoint, dir); err == nil && filepath.IsLocal(rel) && len(m.Mountpoint) >= len(nearest.Mountpoint) {
			nearest = m
		}
	}
	device, err := filepath.EvalSymlinks(nearest.Device)
	if err != nil {
		return nil
	}
	devices := []string{filepath.Base(device)}
	if counters, _ := disk.IOCountersWithContext(ctx, devices...); len(counters) == 0 {
		return nil
	}
	return devices
}

func (p *probe) read(ctx context.Context, moved core.Bytes) reading {
	if time.Since(p.scanned) > scanEvery {
		p.scan(ctx)
	}
	r := reading{
		at: time.Now(), cores: p.cores, self: p.self, moved: moved,
		disks: map[string]diskCounters{}, links: map[string]float64{}, gleaners: map[int32]processCounters{},
	}
	if times, _ := cpu.TimesWithContext(ctx, false); len(times) > 0 {
		r.user = times[0].User + times[0].Nice
	}
	disks, _ := disk.IOCountersWithContext(ctx, p.devices...)
	for name, d := range disks {
		if !strings.HasPrefix(name, "zram") {
			millis := cmp.Or(d.IoTime, d.ReadTime+d.WriteTime)
			r.disks[name] = diskCounters{float64(d.ReadBytes), float64(d.WriteBytes), float64(millis) / 1000}
		}
	}
	links, _ := net.IOCountersWithContext(ctx, true)
	for _, l := range links {
		if l.Name != "lo" && l.Name != "lo0" && !strings.HasPrefix(l.Name, "Loopback") {
			r.links[l.Name] = float64(l.BytesSent + l.BytesRecv)
		}
	}
	for _, g := range p.gleaners {
		if times, err := g.TimesWithContext(ctx); err == nil {
			r.gleaners[g.Pid] = withIO(ctx, g, processCounters{user: times.User})
		}
	}
	return r
}

func withIO(ctx context.Context, p *process.Process, c processCounters) processCounters {
	io, err := p.IOCountersWithContext(ctx)
	if err != nil { // as for another user's process
		return c
	}
	c.in, c.out = float64(io.ReadBytes), float64(io.WriteBytes)
	c.diskRead, c.diskWritten = float64(io.DiskReadBytes), float64(io.DiskWriteBytes)
	if runtime.GOOS == "windows" { // which does not count the disk apart
		c.diskRead, c.diskWritten = c.in, c.out
	}
	return c
}

func (p *probe) scan(ctx context.Context) {
	self := &process.Process{Pid: p.self}
	p.gleaners, p.scanned = []*process.Process{self}, time.Now()
	ourName, err := self.NameWithContext(ctx)
	if err != nil {
		return
	}
	pids, _ := process.PidsWithContext(ctx)
	for _, pid := range pids {
		other := &process.Process{Pid: pid}
		if name, _ := other.NameWithContext(ctx); name == ourName && pid != p.self {
			p.gleaners = append(p.gleaners, other)
		}
	}
}

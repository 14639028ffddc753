package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	bigStoreFiles, bigStoreNodes = 1_000_000, 1000
	restartTarget                = 10 * time.Second
	// lossMargin lets the server deal with a disconnection.
	lossMargin = 300 * time.Millisecond
	// calmLoad is the percentage of a core below which the work of a start is taken to be over.
	calmLoad = 15

	metadataMethod = `  Synthetic files of one chunk and three replicas, recorded as durable and in the journal. Simulated
  benefactors speak the real protocol over TLS, and report each copy done at once. No file data exists.
  The server is killed and started again, with default settings and a warm page cache. For a loss, a
  benefactor disconnects and "gleaner node forget" cuts its grace period short; the idle rate is subtracted.
`
)

type bigStoreFigures struct {
	file                  core.Bytes
	peak                  footprint
	serving, online       time.Duration
	servingCPU, onlineCPU time.Duration
	calmCPU               time.Duration
	needless              int64
	idle                  float64
	typical, large        loss
}

type loss struct {
	held, orders int64
	cpu          time.Duration
}

// each is the processor time for one replica, in microseconds.
func (l loss) each() float64 { return float64(l.cpu.Microseconds()) / float64(l.held) }

func millionFiles(b *testbed.Bed, gleaner string, _ int) bool {
	fmt.Print(metadataMethod + memoryMethod)
	small := apart(b, func(b *testbed.Bed) bigStoreFigures {
		return bigStore(b, gleaner, bigStoreFiles/tenth, bigStoreNodes/tenth)
	})
	full := apart(b, func(b *testbed.Bed) bigStoreFigures { return bigStore(b, gleaner, bigStoreFiles, bigStoreNodes) })
	g := newGrowth("100,000 / 100", "1M / 1,000")
	g.row("bbolt's file", "%.0f MiB", float64(small.file/core.MiB), float64(full.file/core.MiB))
	g.memory("server at its peak", small.peak, full.peak)
	g.seconds("restart to the first SIZE", small.serving, full.serving)
	g.seconds("  processor time", small.servingCPU, full.servingCPU)
	g.seconds("restart to all benefactors online", small.online, full.online)
	g.seconds("  processor time", small.onlineCPU, full.onlineCPU)
	g.seconds("  processor time until idle", small.calmCPU, full.calmCPU)
	g.row("  orders given", "%.0f", float64(small.needless), float64(full.needless))
	g.row("idle, of one core", "%.1f%%", small.idle, full.idle)
	g.loss("loss of a typical benefactor", small.typical, full.typical)
	g.loss("loss of a large benefactor", small.large, full.large)
	g.target("under 1 GiB of its own", full.peak.own < core.GiB)
	g.target("serving, with all online, within 10 s", full.online <= restartTarget)
	g.target("no order after a restart", small.needless+full.needless == 0)
	g.target("one order for each replica lost", full.typical.orders == full.typical.held && full.large.orders == full.large.held)
	g.target("a replica's cost within a factor of 2 between the holdings",
		full.typical.each() <= 2*full.large.each() && full.large.each() <= 2*full.typical.each())
	return !g.missed
}

func (g *growth) loss(name string, small, full loss) {
	g.row(name+": replicas held", "%.0f", float64(small.held), float64(full.held))
	g.row("  orders given", "%.0f", float64(small.orders), float64(full.orders))
	g.seconds("  processor time", small.cpu, full.cpu)
	g.row("  for each replica", "%.0f us", small.each(), full.each())
}

func bigStore(b *testbed.Bed, gleaner string, files, nodes int) (f bigStoreFigures) {
	s := b.Serve(testbed.Serve{Program: gleaner, Flags: []string{"--benefactors", "0"}})
	w := joinSwarm(b, s, nodes)
	w.start(b.Context())
	s.AwaitOnline(nodes)
	s.Kill()
	w.stop()
	for i, inventory := range fillStore(b, s, files, nodes) {
		w.members[i].inventory = inventory
	}
	f.file = b.Size(filepath.Join(s.Dir, "metadata.db"))
	w.start(b.Context())

	began := time.Now()
	s.Start()
	server := watch(b, s.Process)
	if size := s.Login().Do("SIZE "+filledPath(files-1), 213); size != fmt.Sprint(int64(filledSize)) {
		b.Fatalf("the last file's size is %s", size)
	}
	f.serving, f.servingCPU = time.Since(began), server.cpu()
	status := s.AwaitOnline(nodes)
	f.online, f.onlineCPU = time.Since(began), server.cpu()
	if status.Files != files || status.FilesNotDurable+status.ChunksUnderReplicated > 0 {
		b.Fatalf("the store should have %d files with nothing due, but has %+v", files, status)
	}
	s.Until("the server is idle", func() error {
		if load := server.load(time.Second); load > calmLoad {
			return fmt.Errorf("it uses %.0f%% of a core", load)
		}
		return nil
	})
	f.calmCPU, f.needless = server.cpu(), w.orders()

	f.idle = server.load(idleWatch)
	f.typical = w.lose(s, server, w.members[nodes-1], f.idle)
	f.large = w.lose(s, server, w.members[0], f.idle)
	f.peak = server.peak()
	return f
}

func (w *swarm) orders() int64 { return w.copies.Load() + w.others.Load() }

// lose takes a benefactor away for good, and waits for the repair.
func (w *swarm) lose(s *testbed.Server, server *gauge, m *simulated, idle float64) (l loss) {
	orders, copies, cpu, began := w.orders(), w.copies.Load(), server.cpu(), time.Now()
	m.stop()
	l.held = int64(len(m.inventory))
	rest(server.bed, lossMargin)
	server.bed.Until("the benefactor is forgotten", func() error {
		if result := server.bed.Start(s.Admin("node", "forget", m.name)).Wait(); result.Code != 0 {
			return errors.New(result.Stderr)
		}
		return nil
	})
	s.Until("every replica is copied", func() error {
		if done := w.copies.Load() - copies; done < l.held {
			return fmt.Errorf("%d of %d are", done, l.held)
		}
		return nil
	})
	l.cpu = server.cpu() - cpu - time.Duration(idle/100*float64(time.Since(began)))
	s.AwaitQuiet()
	l.orders = w.orders() - orders
	return l
}

package main

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	budgetTolerance = 0.1
	// A rate is measured over budgetWindow, once budgetLeadIn has let buffers fill and a change arrive.
	budgetWindow, budgetLeadIn = 6 * time.Second, 2 * time.Second
	budgetGrace                = 6 * time.Second
	// budgetFile outlasts the windows at these rates.
	budgetFile               = 192 * core.MiB
	lowBudget, highBudget    = 40 * testbed.Mbit, 80 * testbed.Mbit
	heartbeatsWhileAbsent    = 64 * core.KiB
	budgetChunk, quickNotice = "1MiB", "2s"
)

// meter is a count of bytes that Gleaner has no hand in.
type meter struct {
	name  string
	count func() core.Bytes
}

func budgets(b *testbed.Bed, gleaner string, _ int) bool {
	file := b.File(1, budgetFile)
	repair := repairBudget(b, gleaner, file)
	return durableBudgets(b, gleaner, file) && repair
}

func serveBudgeted(b *testbed.Bed, gleaner string, host *testbed.Host, flags ...string) *testbed.Server {
	flags = append(flags, "--benefactors", "0", "--chunk-size", budgetChunk, "--offline-after", quickNotice)
	return b.Serve(testbed.Serve{Program: gleaner, Host: host, Flags: flags})
}

func asFlag(rate core.Rate) string { return fmt.Sprintf("%.0fMbps", mbit(rate)) }

// repairBudget counts on the benefactors' network interfaces, headers included.
func repairBudget(b *testbed.Bed, gleaner, file string) bool {
	lan := b.LAN()
	s := serveBudgeted(b, gleaner, lan.Host(0), "--durable", "none", "--replicas", "2", "--grace", budgetGrace.String(), "--repair-budget", asFlag(lowBudget))
	holders := s.DonateOn(lan.Hosts(2, 0))
	b.Start(s.Admin("cp", file, "gleaner:/f")).Succeed()
	s.AwaitQuiet()
	spare := s.DonateOn(lan.Hosts(1, 0))[0]
	meters := []meter{
		{"repair, into a benefactor", linkCounter(b, spare, receivedColumn)},
		{"repair, out of a benefactor", linkCounter(b, holders[1], sentColumn)},
	}

	before, left := meters[0].count(), time.Now()
	holders[0].Kill()
	time.Sleep(budgetGrace / 2)
	holders[0].Restart()
	s.AwaitOnline(3)
	absence := time.Since(left)
	time.Sleep(budgetGrace + budgetLeadIn - absence)
	moved := meters[0].count() - before
	met := moved < heartbeatsWhileAbsent && len(spare.Chunks()) == 0
	fmt.Printf("  Absent for %.1f s of a grace of %v: the spare benefactor took in %d bytes, heartbeats included, and %d chunks: %s\n",
		absence.Seconds(), budgetGrace, moved, len(spare.Chunks()), budgetVerdict(met))

	holders[0].Kill()
	s.Await("repair has begun", func(now testbed.Status) bool { return now.RepairBytes > 0 && len(spare.Chunks()) > 0 })
	met = keepsTo(lowBudget, meters...) && met
	b.Start(s.Admin("budget", "--repair", asFlag(highBudget))).Succeed()
	fmt.Println("  The budget is changed while the repair runs.")
	met = keepsTo(highBudget, meters...) && met
	s.Kill()
	return met
}

// linkCounter reads a column of the counters of a benefactor's interface.
func linkCounter(b *testbed.Bed, n *testbed.Benefactor, column int) func() core.Bytes {
	return func() (count core.Bytes) {
		_, row, found := strings.Cut(string(b.ReadFile(fmt.Sprintf("/proc/%d/net/dev", n.PID()))), "eth0:")
		if !found {
			b.Fatalf("%s has no interface", n)
		}
		_, err := fmt.Sscan(strings.Fields(row)[column], &count)
		b.Must(err)
		return count
	}
}

// durableBudgets counts in a proxy before the S3 server.
func durableBudgets(b *testbed.Bed, gleaner, file string) bool {
	proxy := b.Proxy(b.S3().Addr)
	var written atomic.Int64
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		r.Body = countedRequest{r.Body, &written}
		pass.ServeHTTP(w, r)
	})
	s := serveBudgeted(b, gleaner, nil, "--durable", testbed.S3URL(proxy.Addr), "--replicas", "1", "--grace", "1s",
		"--durable-write-budget", asFlag(highBudget), "--durable-read-budget", asFlag(highBudget))
	holder := s.Donate(1)[0]
	b.Start(s.Admin("cp", file, "gleaner:/f")).Succeed()
	s.Await("the flush has begun", func(testbed.Status) bool { return written.Load() > int64(core.MiB) })
	met := keepsTo(highBudget, meter{"writes to S3", func() core.Bytes { return core.Bytes(written.Load()) }})
	b.Start(s.Admin("budget", "--durable-write", "none")).Succeed()
	s.AwaitQuiet()

	s.Donate(1)
	holder.Wipe()
	s.Await("repair has begun", func(now testbed.Status) bool { return now.DurableReadBytes > 0 })
	return keepsTo(highBudget, meter{"repair, read from S3", proxy.ObjectBytesRead}) && met
}

type countedRequest struct {
	io.ReadCloser
	count *atomic.Int64
}

func (c countedRequest) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.count.Add(int64(n))
	return n, err
}

// keepsTo prints the rate of each meter, and reports whether all are near the budget.
func keepsTo(budget core.Rate, meters ...meter) bool {
	time.Sleep(budgetLeadIn)
	began, before := time.Now(), make([]core.Bytes, len(meters))
	for i, m := range meters {
		before[i] = m.count()
	}
	time.Sleep(budgetWindow)
	met := true
	for i, m := range meters {
		rate := core.Rate(float64(m.count()-before[i]) / time.Since(began).Seconds())
		off := float64(rate)/float64(budget) - 1
		near := math.Abs(off) <= budgetTolerance
		fmt.Printf("  %-28s budget %3.0f Mbit/s, measured %5.1f (%+.1f%%; the target is within %.0f%%): %s\n",
			m.name, mbit(budget), mbit(rate), 100*off, 100*budgetTolerance, budgetVerdict(near))
		met = met && near
	}
	return met
}

func budgetVerdict(met bool) string {
	if met {
		return "met"
	}
	return "MISSED"
}

// The columns of /proc/net/dev that count bytes.
const receivedColumn, sentColumn = 0, 8

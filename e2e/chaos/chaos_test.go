// Package chaos breaks a store of real processes while users work on it, and
// holds what they see against a model. File contents are synthetic.
//
// CHAOS_FAULTS is the number of faults, and CHAOS_SEED a number or "random". A
// seed fixes the faults and each user's dice, but not how the two interleave.
package chaos

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	desktops            = 5
	chunkSize           = 256 << 10
	offlineAfter, grace = 2 * time.Second, time.Second

	// An audit follows every so many faults; the first, and then one in
	// wipeAllEvery, ends with the loss of every disk.
	auditEvery, wipeAllEvery = 20, 8
	// shownEvents is how much of its history a failed run shows.
	shownEvents = 400
)

type run struct {
	*testbed.Bed
	seed     uint64
	server   *testbed.Server
	token    string
	bucket   *testbed.S3
	proxy    *testbed.Proxy
	desktops []*desktop
	files    []*file
	// writing is held by each writer for one operation, and by an audit alone.
	writing sync.RWMutex

	// These belong to the test's own goroutine.
	random   *rand.Rand
	deck     []int
	rounds   int
	victim   *desktop
	auditing time.Duration

	mu                 sync.Mutex
	faults, operations map[string]int
	events, violations []string
}

func TestChaos(t *testing.T) {
	r := &run{Bed: testbed.New(t), faults: map[string]int{}, operations: map[string]int{}}
	faults := int(r.setting("CHAOS_FAULTS", "26"))
	r.seed = r.setting("CHAOS_SEED", "1")
	r.random = rand.New(rand.NewPCG(r.seed, 0))
	t.Logf("CHAOS_SEED=%d CHAOS_FAULTS=%d", r.seed, faults)
	r.build()
	defer r.report(time.Now())

	stop := r.startUsers()
	for struck, audits := 0, 0; ; audits++ {
		r.victim = r.desktops[r.random.IntN(desktops)]
		for next := min(faults, struck+auditEvery); struck < next; r.mustBeUnbroken() {
			struck += r.round(faults - struck)
		}
		if struck >= faults {
			break
		}
		func() {
			began := time.Now()
			defer func() { r.auditing += time.Since(began) }()
			r.writing.Lock()
			defer r.writing.Unlock()
			if r.audit(); audits%wipeAllEvery == 0 {
				struck += r.wipeAll()
			}
		}()
	}
	r.until("every kind of operation has succeeded", r.everyKindDone)
	stop()
	r.wantRecovery(r.audit())
	r.wantSpaceBack()
	r.mustBeUnbroken()
}

// everyKindDone keeps a run from passing because all was refused.
func (r *run) everyKindDone() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, kind := range []string{"STOR stream", "STOR MODE E PASV", "STOR MODE E SPAS", "APPE", "rename", "DELE", "RETR relayed", "RETR direct"} {
		if r.operations[kind+", "+string(done)] == 0 {
			return fmt.Errorf("no %s has", kind)
		}
	}
	return nil
}

func (r *run) setting(name, otherwise string) uint64 {
	text := cmp.Or(os.Getenv(name), otherwise)
	if name == "CHAOS_SEED" && text == "random" {
		return uint64(rand.Uint32())
	}
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		r.Fatalf("%s is %q; give a whole number", name, text)
	}
	return n
}

func (r *run) build() {
	var gleaner testbed.Binary
	r.Cleanup(gleaner.Remove)
	r.bucket = r.S3()
	r.proxy = r.Proxy(r.bucket.Addr)
	r.server = r.Serve(testbed.Serve{Program: gleaner.Path(r.Bed), Flags: []string{
		"--benefactors", "0", "--replicas", "2", "--chunk-size", fmt.Sprint(chunkSize, "B"), "--durable", testbed.S3URL(r.proxy.Addr),
		"--offline-after", offlineAfter.String(), "--grace", grace.String(), "--trash", "2s",
		"--scrub-every", "4s", // it is what deletes an object whose flush was never confirmed
	}})
	r.token = r.server.Token()
	for i := range desktops {
		r.desktops = append(r.desktops, r.newDesktop(i))
	}
	if !r.desktops[0].ownDisk {
		r.Logf("no tmpfs can be mounted: a benefactor is filled by shrinking its space, and meets no ENOSPC")
	}
	r.server.AwaitOnline(desktops)
	for i := range writers * namesEach {
		r.files = append(r.files, newFile(fmt.Sprint("/file", i)))
	}
}

func (r *run) startUsers() (stop func()) {
	ctx, cancel := context.WithCancel(r.Context())
	var users sync.WaitGroup
	for i := range writers + readers {
		u := r.newUser(i)
		step := func() { _, _ = u.read(r.files[u.random.IntN(len(r.files))], u.random.IntN(2) == 0) }
		if i < writers {
			own := r.files[i*namesEach:][:namesEach]
			for _, f := range own {
				u.store(f)
			}
			step = func() { u.write(own) }
		}
		users.Go(func() { u.repeat(ctx, step) })
	}
	r.Cleanup(func() {
		r.server.Kill() // which ends whatever they wait for
		users.Wait()
	})
	return func() {
		cancel()
		users.Wait()
	}
}

func (r *run) count(tally map[string]int, what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	tally[what]++
}

func (r *run) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.violations) == 0 { // what led up to the first is what matters
		r.events = append(r.events[max(0, len(r.events)-shownEvents):], time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
	}
}

func (r *run) violated(format string, args ...any) {
	r.note("BROKEN "+format, args...)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.violations = append(r.violations, fmt.Sprintf(format, args...))
}

// mustBeUnbroken also ends the test if a process has ended of its own accord.
func (r *run) mustBeUnbroken() {
	for _, d := range r.desktops {
		if d.Ended() {
			r.violated("%s ended by itself", d.name)
		}
	}
	if r.server.Ended() {
		r.violated("the server ended by itself")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.violations) > 0 {
		r.Fatalf("%s", strings.Join(r.violations, "\n"))
	}
}

func (r *run) report(began time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Failed() {
		r.Logf("the last events:\n%s", strings.Join(r.events, "\n"))
	}
	r.Logf("seed %d: %v, of which %v in audits\n%s\n%s", r.seed, time.Since(began).Round(time.Second), r.auditing.Round(time.Second),
		table("faults", r.faults), table("operations", r.operations))
}

func table(title string, tally map[string]int) string {
	var rows strings.Builder
	total := 0
	for _, what := range slices.Sorted(maps.Keys(tally)) {
		total += tally[what]
		fmt.Fprintf(&rows, "\n%8d  %s", tally[what], what)
	}
	return fmt.Sprintf("%d %s:%s", total, title, rows.String())
}

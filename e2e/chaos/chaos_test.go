// Package chaos breaks a store of real processes, and makes an operator's mistakes,
// while users work on it. It holds what they see against a model. File contents are synthetic.
//
// CHAOS_FAULTS is the number of faults, and CHAOS_SEED a number or "random". A
// seed fixes the faults and each user's dice, but not how the two interleave.
// A run that fails copies its disks and logs to the folder CHAOS_KEEP, if that is set.
package chaos

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	desktops            = 5
	chunkSize           = 256 << 10
	offlineAfter, grace = 2 * time.Second, time.Second

	// shortRun is enough faults to meet every kind.
	shortRun = 42
	// shownEvents is how much of its history a failed run shows.
	shownEvents = 400

	// The users' files are spread over directories with different policies.
	plainDir, codedDir, secretDir, pessimisticDir, changingDir = "/plain", "/coded", "/secret", "/pessimistic", "/changing"
)

type run struct {
	*testbed.Bed
	seed               uint64
	server             *testbed.Server
	token, fingerprint string
	origin             *testbed.Web
	offers             []*version
	desktops           []*desktop
	files              []*file
	// writing is held by each writer for one operation, and by an audit alone.
	// reading is the same for readers, who wait only while an old backup is served.
	writing, reading sync.RWMutex
	// encrypts tells that secretDir has its policy. writing guards it.
	encrypts bool
	// unmounted is the bare mount point, while there is one.
	unmounted atomic.Pointer[string]

	// These belong to the test's own goroutine.
	period
	random                        *rand.Rand
	deck, interludeDeck           []int
	rounds                        int
	tier                          *tier
	oldTier                       tierCopy
	backup                        backup
	copy                          *testbed.Process
	loss                          *loss
	policyChanged, everyDiskIsNew bool
	spent                         map[string]int

	mu                 sync.Mutex
	faults, operations map[string]int
	// struck has the last faults, which may be long before the last events.
	events, struck, violations []string
}

func TestChaos(t *testing.T) {
	r := &run{Bed: testbed.New(t), faults: map[string]int{}, operations: map[string]int{}, spent: map[string]int{}}
	faults := int(r.setting("CHAOS_FAULTS", fmt.Sprint(shortRun)))
	r.seed = r.setting("CHAOS_SEED", "1")
	r.random = rand.New(rand.NewPCG(r.seed, 0))
	t.Logf("CHAOS_SEED=%d CHAOS_FAULTS=%d", r.seed, faults)
	r.build()
	defer r.report(time.Now())

	stop := r.startUsers()
	r.strike(faults)
	r.until("every kind of operation has succeeded", r.everyKindDone)
	stop()
	r.wantRecovery(r.audit())
	r.wantSpaceBack()
	r.mustBeUnbroken()
	if met, all := len(r.faults), len(kinds)+len(interludes); r.seed == 1 && faults >= shortRun && met < all {
		t.Errorf("only %d of %d kinds of fault were struck; raise shortRun", met, all)
	}
}

// everyKindDone keeps a run from passing because all was refused.
func (r *run) everyKindDone() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, kind := range []string{"STOR stream", "STOR MODE E PASV", "STOR MODE E SPAS", "APPE", "rename", "DELE", "import", "RETR relayed", "RETR direct"} {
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
	r.tier = newBucket(r.Bed)
	r.buildOrigin()
	r.server = r.Serve(testbed.Serve{Program: gleaner.Path(r.Bed), Flags: []string{
		"--benefactors", "0", "--replicas", "2", "--chunk-size", fmt.Sprint(chunkSize, "B"), "--durable", r.tier.url,
		"--origin", r.origin.URL(""), "--master-key", r.Path("master.key"),
		"--offline-after", offlineAfter.String(), "--grace", grace.String(), "--trash", "2s",
		"--rewrite-wait", "2s", // or a run would end by waiting for its appended files to go quiet
		"--scrub-every", "4s", // it is what deletes an object whose flush was never confirmed
	}})
	r.token, r.fingerprint = r.server.Token(), r.status().Fingerprint
	for i := range desktops {
		r.desktops = append(r.desktops, r.newDesktop(i))
	}
	if !r.desktops[0].ownDisk {
		r.Logf("no tmpfs can be mounted: a benefactor is filled by shrinking its space, and meets no ENOSPC")
	}
	r.server.AwaitOnline(desktops)
	dirs := []string{plainDir, codedDir, secretDir, changingDir, pessimisticDir}
	control := r.server.Login()
	for _, dir := range dirs {
		control.Do("MKD "+dir, 257)
	}
	r.admin("policy", "set", codedDir, "--erasure", "2+1").Succeed()
	r.admin("policy", "set", pessimisticDir, "--write", "pessimistic").Succeed()
	for i := range writers * namesEach {
		r.files = append(r.files, newFile(fmt.Sprint(dirs[i%len(dirs)], "/file", i)))
	}
}

func (r *run) startUsers() (stop func()) {
	ctx, cancel := context.WithCancel(r.Context())
	var users sync.WaitGroup
	r.writing.Lock()
	defer r.writing.Unlock()
	for i := range writers + readers {
		u := r.newUser(i)
		step := u.browse
		if i < writers {
			own := r.files[i*namesEach:][:namesEach]
			for _, f := range own {
				u.insist(f)
			}
			step = func() { u.write(own) }
		}
		users.Go(func() { u.repeat(ctx, step) })
	}
	r.Cleanup(func() {
		r.server.Kill() // which ends whatever they wait for
		users.Wait()
	})
	r.takeCopies()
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

// timed adds the time that work takes to a tally, in milliseconds.
func (r *run) timed(what string, work func()) {
	began := time.Now()
	work()
	r.spent[what] += int(time.Since(began).Milliseconds())
}

func (r *run) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.violations) == 0 { // what led up to the first is what matters
		event := time.Now().Format("15:04:05.000 ") + fmt.Sprintf(format, args...)
		r.events = append(r.events[max(0, len(r.events)-shownEvents):], event)
		if strings.HasPrefix(format, "FAULT") {
			r.struck = append(r.struck[max(0, len(r.struck)-2*longestPeriod):], event)
		}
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
		r.Logf("the last faults:\n%s\nthe last events:\n%s", strings.Join(r.struck, "\n"), strings.Join(r.events, "\n"))
	}
	if keep := os.Getenv("CHAOS_KEEP"); r.Failed() && keep != "" {
		_ = exec.Command("cp", "-a", filepath.Dir(r.Home()), keep).Run() // files may vanish meanwhile
	}
	r.Logf("seed %d: %v\n%s\n%s\n%s", r.seed, time.Since(began).Round(time.Second),
		table("faults", r.faults), table("operations", r.operations), table("ms in audits and interludes", r.spent))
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

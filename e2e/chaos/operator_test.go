package chaos

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// readWhileFrozen is how many names are read from an old backup.
const readWhileFrozen = 4

// backup is a file from `gleaner backup`, and what each of the run's files held then.
type backup struct {
	path string
	held []*version
}

// takeCopies makes the backup and the copy of the tier that later faults go back to. No name may be in doubt.
func (r *run) takeCopies() {
	r.backup = backup{path: r.Path("backup")}
	r.admin("backup", r.backup.path).Succeed()
	for _, f := range r.files {
		v, _ := f.known()
		r.backup.held = append(r.backup.held, v)
	}
	r.oldTier = r.tier.snapshot()
}

// changePolicy allows a single replica only while no desktop's data may be destroyed.
func changePolicy(r *run, _ *desktop, random *rand.Rand) (heal func()) {
	either := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	replicas, encrypt := either("2", "3"), "off"
	if !r.mayHarmDesktop() {
		replicas = either("1", "2", "3")
	}
	if r.encrypts {
		encrypt = either("on", "off")
	}
	flags := []string{
		"--replicas", replicas, "--write", either("optimistic", "pessimistic", "scratch"), "--erasure", either("none", "none", "2+1", "3+2"),
		"--encrypt=" + encrypt, "--imports", either("whole", "durable"),
	}
	r.note("POLICY %s", flags)
	r.admin(append([]string{"policy", "set", changingDir}, flags...)...).Succeed()
	r.policyChanged = true
	return func() {}
}

// drill must find just the file that is lost, if any, unless the tier has been harmed.
func drill(r *run, _ *desktop, _ *rand.Rand) (heal func()) {
	p := r.Start(testbed.Command{Args: []string{r.server.Program, "recover", "--drill", "--read-data", "--dir", r.Folder("drill"), "--durable", r.tier.url}})
	return func() {
		got := p.Wait()
		right := got.Code == 0
		if r.tierHarmed {
			right = got.Code == 0 || got.Code == 1
		} else if r.loss != nil {
			right = got.Code == 1 && strings.Count(got.Stdout, "DAMAGED ") == 1 && strings.Contains(got.Stdout, "DAMAGED "+r.loss.path)
		}
		if !right {
			r.violated("the drill gave %+v", got)
		}
	}
}

// startCopy starts a second server, from the tier or from the backup.
func startCopy(r *run, _ *desktop, random *rand.Rand) (heal func()) {
	second := r.server.Sibling(nil)
	// A recovery may fail, since the tier may be out of order in this round.
	if random.IntN(2) == 0 || r.Try(second.Program, "recover", "--dir", second.Dir, "--durable", r.tier.url).Code != 0 {
		r.Run(second.Program, "restore", r.backup.path, "--dir", second.Dir)
	}
	r.copy = r.Start(second.Command())
	return func() {}
}

// wantCopyRefused ends a round, since a copy is found out only once the tier is in order.
func (r *run) wantCopyRefused() {
	if r.copy == nil {
		return
	}
	if got := r.copy.Wait(); got.Code != 1 || !strings.Contains(got.Stderr, "--take-over") {
		r.violated("a second server was not refused: %+v", got)
	}
	r.copy = nil
}

// awaitRest waits until the server has nothing left to change, and the tier has it all.
func (r *run) awaitRest() {
	r.admin("trash", "empty").Succeed()
	r.await("the store is at rest", func(s api.Status) bool {
		return s.Backlog == 0 && s.FilesNotDurable+s.FilesNotCoded+s.ChunksUnderReplicated+s.Repairs == 0 && s.JournalCurrent
	})
}

// startOnce starts a server with a flag that is for one start only.
func (r *run) startOnce(s *testbed.Server, flag string) {
	command := s.Command()
	command.Args = append(command.Args, flag)
	s.Process = r.Start(command)
	s.Until("the server is ready", func() error {
		running, err := api.ReadRunning(s.Dir)
		if err == nil && running.PID != s.PID() {
			err = fmt.Errorf("server.json is that of process %d", running.PID)
		}
		return err
	})
}

// takeOver has a server made from the old backup shut the live one out, and then move to its addresses.
func (r *run) takeOver() {
	r.await("the journal is current", func(s api.Status) bool { return s.JournalCurrent })
	first, second := r.server.Dir, r.server.Sibling(nil)
	r.Run(second.Program, "restore", r.backup.path, "--dir", second.Dir)
	r.startOnce(second, "--take-over")
	if got := r.server.Wait(); got.Code != 1 || !strings.Contains(got.Stderr, "taken over") {
		r.violated("the server that was taken over ended with %d", got.Code)
	}
	second.Kill()
	r.server.Dir = second.Dir
	r.server.Start()
	r.server.AwaitOnline(desktops)
	// The first server's last flushes and clean-ups may have missed the journal. The advice is then to merge in its folder.
	if r.statusAsItIs().Frozen {
		r.note("FROZEN after the takeover")
		r.server.Stop()
		r.server.Dir = first
		r.admin("recover", "--merge", "--durable", r.tier.url).Succeed()
		r.startOnce(r.server, "--take-over")
	}
	r.audit()
}

// replaceTier gives the tier up for a new one of the other sort.
func (r *run) replaceTier() {
	r.server.Kill()
	if r.hasBucket() {
		r.tier = newFolder(r.Bed)
	} else {
		r.tier = newBucket(r.Bed)
	}
	r.server.AddFlags("--durable", r.tier.url)
	r.startOnce(r.server, "--replace-tier")
	r.await("the new tier is filled", func(s api.Status) bool { return s.Health == api.Well && s.FilesNotDurable == 0 && s.JournalCurrent })
	r.Run(r.server.Program, "recover", "--drill", "--read-data", "--dir", r.Folder("drill"), "--durable", r.tier.url)
	r.takeCopies()
}

// serveOldBackup loses the server's folder, serves the backup, and then does as the status advises.
func (r *run) serveOldBackup() {
	r.awaitRest()
	r.reading.Lock()
	defer r.reading.Unlock()
	r.server.Kill()
	r.Must(os.RemoveAll(r.server.Dir))
	r.Run(r.server.Program, "restore", r.backup.path, "--dir", r.server.Dir)
	r.server.Start()
	u := r.newUser(auditor)
	u.random = rand.New(rand.NewPCG(r.random.Uint64(), 0))
	r.wantFrozen()
	// A file of that time is read whole, or gets a 4xx because its bytes are gone.
	for _, i := range u.random.Perm(len(r.files))[:readWhileFrozen] {
		old := newFile(r.files[i].path)
		old.settle(r.backup.held[i])
		_, _ = u.read(old, i%2 == 0)
	}
	fresh, contested := newFile(plainDir+"/frozen"), r.files[u.random.IntN(len(r.files))]
	for !strings.HasPrefix(contested.path, plainDir) {
		contested = r.files[u.random.IntN(len(r.files))]
	}
	rival := newFile(contested.path)
	u.insist(fresh)
	u.insist(rival)
	u.hangUp()
	r.server.Kill()
	r.server.Start()
	r.wantFrozen()
	r.server.Stop()
	said := r.admin("recover", "--merge", "--durable", r.tier.url).Succeed().Stdout
	r.server.Start()

	extra := []*file{fresh}
	newer, _ := contested.known()
	inBackup := func(v *version) bool { return v != nil && bytes.Equal(v.content, newer.content) }
	if other := regexp.MustCompile(rival.path + `\.merged-\w+`).FindString(said); other != "" {
		rival.path, extra = other, append(extra, rival)
	} else if newer == nil || slices.ContainsFunc(r.backup.held, inBackup) {
		written, _ := rival.known()
		contested.settle(written)
	} else {
		r.violated("both copies wrote to %s, and the merge kept only one:\n%s", rival.path, said)
	}
	r.audit(extra...)
	for _, f := range extra {
		u.remove(f)
	}
	u.hangUp()
}

func (r *run) wantFrozen() {
	if s := r.statusAsItIs(); !s.Frozen || s.Health == api.Well {
		r.Fatalf("an old backup is being served, and the status is %+v", s)
	}
}

package chaos

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func (r *run) admin(args ...string) *testbed.Process { return r.Start(r.server.Admin(args...)) }

// until is Until, but ends the test as soon as a user has seen a promise broken.
func (r *run) until(what string, check func() error) {
	r.Helper()
	r.Until(what, func() error {
		r.mustBeUnbroken()
		return check()
	})
}

func (r *run) statusAsItIs() (s api.Status) {
	text, err := r.server.StatusJSON()
	r.Must(cmp.Or(err, json.Unmarshal(text, &s)))
	return s
}

func (r *run) status() api.Status {
	s := r.statusAsItIs()
	if s.Frozen {
		r.Fatalf("deletion is frozen, though the metadata lacks nothing: %+v", s.Attention)
	}
	return s
}

func (r *run) await(what string, reached func(api.Status) bool) {
	r.Helper()
	r.until(what, func() error {
		if s := r.status(); s.BenefactorsOnline != desktops || !reached(s) {
			return fmt.Errorf("the status is %+v", s)
		}
		return nil
	})
}

// audit reads every file while nothing is being written or broken, and waits until
// none would be lost with any one disk, and the status says so. It returns the number of files.
func (r *run) audit(extra ...*file) (files int) {
	r.endLoss()
	if r.policyChanged { // so that the next period may destroy any one disk, or all of them
		r.admin("policy", "set", changingDir, "--replicas", "0", "--write", "optimistic").Succeed()
		r.policyChanged = false
	}
	r.await("every benefactor is back", func(api.Status) bool { return true })
	u := r.newUser(auditor)
	defer u.hangUp()
	for i, f := range slices.Concat(r.files, extra) {
		r.until(f.path+" reads back", func() error { return u.resolve(f, i%2 == 0) })
		if v, _ := f.known(); v != nil {
			files++
		}
	}
	r.until("check --read-data is clean", r.check)
	r.await(fmt.Sprint("all is well, with ", files, " files"), func(s api.Status) bool { return s.Health == api.Well && s.Files == files })
	r.wantSecretsKept()
	r.note("AUDITED %d files", files)
	return files
}

// wantSecretsKept looks for the beginnings of encrypted files in replicas and objects.
func (r *run) wantSecretsKept() {
	const sample = 16
	for _, stored := range r.copies() {
		content, _ := os.ReadFile(stored) // it may have been deleted
		for _, f := range r.files {
			if v, _ := f.known(); v != nil && v.secret && len(v.content) >= sample && bytes.HasPrefix(content, v.content[:sample]) {
				r.violated("%s holds %s in clear", stored, f.path)
			}
		}
	}
}

// check vouches only for benefactors that were online throughout.
func (r *run) check() error {
	before := r.status()
	got := r.admin("check", "--read-data", "--json").Wait()
	var found struct {
		AtRisk api.List[api.Finding] `json:"at_risk"`
	}
	if got.Code != 0 || json.Unmarshal([]byte(got.Stdout), &found) != nil || len(found.AtRisk.Items) > 0 {
		return errors.New(got.Stdout + got.Stderr)
	}
	same := func(a, b api.Benefactor) bool { return a.ID == b.ID && a.Since.Equal(b.Since) }
	if before.BenefactorsOnline != desktops || !slices.EqualFunc(before.Benefactors, r.status().Benefactors, same) {
		return errors.New("a benefactor was away meanwhile")
	}
	return nil
}

// wipeAll leaves the tier with the only copy.
func (r *run) wipeAll() {
	r.await("everything is durable", func(s api.Status) bool { return s.Backlog == 0 && s.FilesNotDurable == 0 })
	for _, d := range r.desktops {
		d.wipe()
	}
	for _, d := range r.desktops {
		d.replace()
	}
	r.everyDiskIsNew = true
}

func (r *run) wantRecovery(files int) {
	r.await("the durable tier is up to date", func(s api.Status) bool {
		return s.FilesNotDurable == 0 && s.JournalCurrent && s.Files == files
	})
	r.server.Kill()
	said := r.Run(r.server.Program, "recover", "--dir", r.Path("recovered"), "--durable", r.tier.url).Stdout
	if !strings.Contains(said, fmt.Sprintf("Recovered %d files ", files)) || strings.Contains(said, "not in the durable tier") {
		r.Fatalf("the store has %d files, all durable, but recover said:\n%s", files, said)
	}
	r.server.Start()
}

func (r *run) wantSpaceBack() {
	cleaner := r.newUser(auditor)
	defer cleaner.hangUp()
	for _, f := range r.files {
		excused := 0
		if v, _ := f.known(); v == nil {
			excused = 550 // unless an interrupted upload has the name
		}
		_, err := cleaner.attempt("DELE at the end", f.path, excused, func(c *client) error { return c.do("DELE " + f.path) })
		if excused == 0 {
			r.Must(err)
		}
	}
	r.admin("trash", "empty").Succeed()
	r.admin("check", "--thaw").Succeed() // after a merge, only that gives up what the metadata does not explain
	r.await("the benefactors use no space", func(s api.Status) bool {
		return s.Files == 0 && !slices.ContainsFunc(s.Benefactors, func(b api.Benefactor) bool { return b.Used > 0 })
	})
	r.until("the disks and the tier are empty", func() error {
		if left := r.copies(); len(left) > 0 {
			return fmt.Errorf("left over: %q", left)
		}
		return nil
	})
}

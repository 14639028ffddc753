package chaos

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/api"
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

func (r *run) status() (s api.Status) {
	r.Must(json.Unmarshal([]byte(r.admin("status", "--json").Succeed().Stdout), &s))
	if s.Frozen {
		r.Fatalf("deletion is frozen, though the metadata was never rolled back: %+v", s.Attention)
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

// audit reads every file while nothing is being written or broken, and waits
// until none would be lost with any one disk. It returns the number of files.
func (r *run) audit() (files int) {
	r.await("every benefactor is back", func(api.Status) bool { return true })
	auditor := r.newUser(writers + readers)
	defer auditor.hangUp()
	for i, f := range r.files {
		r.until(f.path+" reads back", func() error { return auditor.resolve(f, i%2 == 0) })
		if v, _ := f.known(); v != nil {
			files++
		}
	}
	r.until("check --read-data is clean", r.check)
	r.note("AUDITED %d files", files)
	return files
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

// wipeAll is for when nothing is being written. It returns the number of faults.
func (r *run) wipeAll() int {
	r.await("everything is durable", func(s api.Status) bool { return s.Backlog == 0 && s.FilesNotDurable == 0 })
	r.note("FAULT every benefactor wiped")
	for _, d := range r.desktops {
		d.wipe()
	}
	for _, d := range r.desktops {
		d.replace()
	}
	r.count(r.faults, "every benefactor wiped at once")
	return 1
}

func (r *run) wantRecovery(files int) {
	r.await("the durable tier is up to date", func(s api.Status) bool {
		return s.FilesNotDurable == 0 && s.JournalCurrent && s.Files == files
	})
	r.server.Kill()
	said := r.Run(r.server.Program, "recover", "--dir", r.Path("recovered"), "--durable", testbed.S3URL(r.proxy.Addr)).Stdout
	if !strings.Contains(said, fmt.Sprintf("Recovered %d files ", files)) || strings.Contains(said, "not in the durable tier") {
		r.Fatalf("the store has %d files, all durable, but recover said:\n%s", files, said)
	}
	r.server.Start()
}

func (r *run) wantSpaceBack() {
	cleaner := r.newUser(writers + readers)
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
	r.await("the benefactors use no space", func(s api.Status) bool {
		return s.Files == 0 && !slices.ContainsFunc(s.Benefactors, func(b api.Benefactor) bool { return b.Used > 0 })
	})
	r.until("the disks and the bucket are empty", func() error {
		left := r.Files(filepath.Join(r.bucket.Dir, "store", "data"))
		for _, d := range r.desktops {
			left = append(left, d.chunks()...)
		}
		if len(left) > 0 {
			return fmt.Errorf("left over: %q", left)
		}
		return nil
	})
}

package metadata

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/store"
)

func replacing() store.Intent { return store.Intent{Kind: store.Replace} }
func appending() store.Intent { return store.Intent{Kind: store.Append} }

func resuming(at int) store.Intent {
	return store.Intent{Kind: store.Resume, Held: ranges.Of(0, core.Bytes(at))}
}

func patching(at int) store.Intent {
	return store.Intent{Kind: store.Patch, Offset: core.Bytes(at)}
}

// TestResumeTable holds the table in docs/ftp.md. Each upload sends "++".
func TestResumeTable(t *testing.T) {
	for _, c := range []struct {
		name, file, interrupted string
		intent                  store.Intent
		size                    core.Bytes
		want                    string // "" for a refusal
	}{
		{"upload only, REST", "", "newnew", resuming(6), 6, "newnew++"},
		{"upload only, earlier REST", "", "newnew", resuming(3), 6, "new++"},
		{"upload only, REST too far", "", "newnew", resuming(7), 6, ""},
		{"upload only, APPE", "", "newnew", appending(), 6, "newnew++"},
		{"file only, REST", "oldoldold", "", resuming(3), 9, "old++dold"},
		{"file only, REST too far", "oldoldold", "", resuming(10), 9, ""},
		{"file only, APPE", "oldoldold", "", appending(), 9, "oldoldold++"},
		{"both, REST", "oldoldold", "newnew", resuming(6), 9, "newnew++"},
		{"both, REST too far", "oldoldold", "newnew", resuming(9), 9, ""},
		{"both, APPE", "oldoldold", "newnew", appending(), 9, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				if c.file != "" {
					r.must(r.write("/f", replacing(), c.file))
				}
				if c.interrupted != "" {
					r.must(r.interrupt("/f", replacing(), c.interrupted))
				}
				r.restart()
				r.wantFile(c.file)
				if size, partial, err := r.Length(r.ctx, alice(), "/f"); size != c.size || partial != (c.file == "") || err != nil {
					r.t.Errorf("Length = %d, %t, %v; want %d", size, partial, err, c.size)
				}
				switch err := r.write("/f", c.intent, "++"); {
				case c.want != "":
					r.must(err)
					r.wantFile(c.want)
				case fault.Is(err, fault.BadResume):
					r.wantFile(c.file)
				default:
					r.t.Errorf("upload = %v, want a bad resume", err)
				}
			})
		})
	}
}

func TestInterruptedUploadIsPrivate(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.interrupt("/f", replacing(), "secret"))
		bob := core.User{Name: "bob"}
		if _, _, err := r.Length(r.ctx, bob, "/f"); !fault.Is(err, fault.NotFound) {
			r.t.Errorf("another user's Length = %v", err)
		}
		if _, err := r.OpenWrite(r.ctx, bob, "/f", resuming(3)); !fault.Is(err, fault.BadResume) {
			r.t.Errorf("another user's resume = %v", err)
		}
	})
}

func TestIncompleteUploadLeavesTheOldVersion(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.write("/f", replacing(), "old"))
		if err := r.write("/f", store.Intent{Announced: 10}, "short"); !fault.Is(err, fault.Interrupted) {
			r.t.Errorf("commit of fewer bytes than announced = %v", err)
		}
		u, err := r.begin("/f", replacing(), "head")
		r.must(err)
		r.must(r.send(r.ctx, u.Handle(), 5, "tail"))
		if err := u.Commit(r.ctx); !fault.Is(err, fault.Interrupted) {
			r.t.Errorf("commit with a gap = %v", err)
		}
		r.wantFile("old")
	})
}

func TestParallelPatchesAllSurvive(t *testing.T) {
	const want = "aaabbbcccdddeeefffggghhh" // ranges that share chunks
	for _, before := range []string{"", strings.Repeat(".", len(want))} {
		withRig(t, func(r *rig) {
			if before != "" {
				r.must(r.write("/f", replacing(), before))
			}
			var clients sync.WaitGroup
			for at := 0; at < len(want); at += 3 {
				clients.Go(func() {
					if err := r.write("/f", patching(at), want[at:at+3]); err != nil {
						r.t.Error(err)
					}
				})
			}
			clients.Wait()
			r.wantFile(want)
		})
	}
}

func TestSecondOfTwoRacingAppendsIsRefused(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.write("/f", replacing(), "old"))
		slow, err := r.begin("/f", appending(), "slow")
		r.must(err)
		r.must(r.write("/f", appending(), "quick"))
		if err := slow.Commit(r.ctx); !fault.Is(err, fault.Conflict) {
			r.t.Errorf("Commit = %v, want a conflict", err)
		}
		r.wantFile("oldquick")
	})
}

func (r *rig) wantDurable(want ...string) {
	r.t.Helper()
	if got := r.durable(); !slices.Equal(got, want) {
		r.t.Fatalf("the durable tier holds %q, want %q", got, want)
	}
}

func TestAppendKeepsTheOldObjectUntilTheNewIsFlushed(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.write("/f", replacing(), "first"))
		r.pass(quiet)
		r.flushFails.Store(true)
		r.must(r.write("/f", appending(), " second"))
		r.must(r.write("/f", appending(), " third"))
		r.pass(quiet)
		r.wantDurable("first")
		if s := r.Status(); s.FilesNotDurable != 1 || s.FlushError == "" {
			r.t.Errorf("status hides the outage: %+v", s)
		}

		r.stop()
		maps.DeleteFunc(r.replicas, func(_ replica, data string) bool { return data == "firs" })
		r.start()
		r.pass(quiet)
		r.wantFile("first second third")

		r.flushFails.Store(false)
		r.pass(quiet)
		r.wantDurable("first second third")
	})
}

func TestReaderOutlivesADelete(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.write("/f", replacing(), "still here"))
		r.pass(quiet)
		open, err := r.OpenRead(r.ctx, alice(), "/f")
		r.must(err)
		r.must(r.Delete(r.ctx, alice(), "/f"))
		r.pass(quiet)
		r.wantFile("")
		r.wantDurable("still here")
		if got := r.content(open); got != "still here" {
			r.t.Errorf("the reader got %q", got)
		}
		open.Close()
		r.pass(quiet)
		r.wantDurable()
		if n := r.replicaCount(); n != 0 {
			r.t.Errorf("%d replicas are left", n)
		}
	})
}

package chaos

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// loss is a file of which every copy was destroyed on purpose, and which the
// server has been shown to be lost. It lasts until the next audit.
type loss struct {
	*file
	random *rand.Rand
	// object is the name that it had in the tier, and stored the bytes.
	object string
	stored []byte
}

// copies returns the paths of all replicas and objects.
func (r *run) copies() []string {
	paths := r.tier.data()
	for _, d := range r.desktops {
		paths = append(paths, d.chunks()...)
	}
	return paths
}

// sacrifice writes a file, destroys every copy, and has a reader or a check meet it.
func (r *run) sacrifice() {
	u := r.newUser(auditor)
	defer u.hangUp()
	u.random = rand.New(rand.NewPCG(r.random.Uint64(), 0))
	l := &loss{file: newFile([]string{plainDir, codedDir, secretDir}[u.random.IntN(3)] + "/sacrifice"), random: u.random}
	r.awaitRest()
	older := map[string]bool{}
	for _, path := range r.copies() {
		older[filepath.Base(path)] = true
	}
	u.insist(l.file)
	r.awaitRest()

	remove := u.random.IntN(2) == 0
	r.server.Freeze() // or the scrub would mend one copy from another
	for _, path := range slices.DeleteFunc(r.copies(), func(path string) bool { return older[filepath.Base(path)] }) {
		content, err := os.ReadFile(path)
		if os.IsNotExist(err) { // a replica that the parity has made needless
			continue
		}
		r.Must(err)
		if name, isObject := strings.CutPrefix(path, r.tier.objects); isObject {
			l.object, l.stored = name, bytes.Clone(content)
		}
		if content[0] ^= 1; remove {
			r.Must(os.RemoveAll(path))
		} else {
			r.Must(os.WriteFile(path, content, 0o600))
		}
	}
	r.server.Thaw()

	if u.random.IntN(2) == 0 {
		if got := r.admin("check", "--read-data").Wait(); got.Code != 1 || !strings.Contains(got.Stdout, l.path) {
			r.violated("no copy of %s is left, and check gave %+v", l.path, got)
		}
	} else if _, err := u.read(l.file, u.random.IntN(2) == 0); err == nil {
		r.violated("%s was read, though no copy is left", l.path)
	}
	r.loss = l
	r.wantLossShown()
	r.awaitLossNamed()
}

// wantLossShown is for any moment at which the server is running.
func (r *run) wantLossShown() {
	if r.loss == nil {
		return
	}
	if s := r.status(); s.Health != api.Critical {
		r.violated("%s is known to be lost, and the status is %+v", r.loss.path, s)
	}
}

func (r *run) awaitLossNamed() {
	r.await("the lost file is named", func(s api.Status) bool {
		if s.Health != api.Critical {
			r.violated("%s is known to be lost, and the status is %+v", r.loss.path, s)
		}
		return slices.ContainsFunc(s.Named, func(l api.Loss) bool { return l.Lost && string(l.Path) == r.loss.path })
	})
}

// endLoss makes sure that the loss outlasts a restart, and then deletes the file,
// or first replaces it or puts its object back.
func (r *run) endLoss() {
	l := r.loss
	if l == nil {
		return
	}
	r.server.Kill()
	r.server.Start()
	r.wantLossShown()
	r.awaitLossNamed()
	if got := r.admin("check", "--at-risk").Wait(); !strings.Contains(got.Stdout, l.path) {
		r.violated("%s is known to be lost, and check --at-risk gave %+v", l.path, got)
	}
	r.loss = nil
	u := r.newUser(auditor)
	defer u.hangUp()
	// Until then a drill rightly finds the file damaged, in the trash.
	defer func() {
		r.until("the trash has let go of the file", func() error {
			if got := r.admin("trash", "list").Wait(); got.Code != 0 || strings.Contains(got.Stdout, l.path) {
				return fmt.Errorf("trash list gave %+v", got)
			}
			return nil
		})
		r.await("the journal knows that", func(s api.Status) bool { return s.JournalCurrent })
	}()
	u.random = l.random
	switch u.random.IntN(3) {
	case 0:
		u.remove(l.file)
		return
	case 1:
		u.insist(l.file)
	default:
		r.WriteFile(filepath.Join(r.tier.objects, l.object), bytes.NewReader(l.stored))
		r.admin("check").Wait()
	}
	r.until(fmt.Sprint(l.path, " is mended"), func() error { return u.resolve(l.file, false) })
	r.await("nothing is lost", func(s api.Status) bool { return s.FilesLost == 0 })
	u.remove(l.file)
}

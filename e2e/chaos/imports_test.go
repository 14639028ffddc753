package chaos

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"

	library "github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// offered is how many files the origin has. They never change.
const offered = 16

func (r *run) buildOrigin() {
	r.origin = r.Web()
	for u := r.newUser(auditor); len(r.offers) < offered; {
		v := u.synthetic()
		r.Must(os.WriteFile(filepath.Join(r.origin.Dir, v.origin), v.content, 0o600))
		r.offers = append(r.offers, v)
	}
}

func failOrigin(r *run, _ *desktop, _ *rand.Rand) (heal func()) {
	r.origin.Inject(refuse)
	return func() { r.origin.Inject(nil) }
}

// fetch imports one of the origin's files. The name is made before the bytes
// are fetched, so a failure leaves it in doubt.
func (u *user) fetch(f *file) {
	offer, lazy := u.offers[u.random.IntN(offered)], u.random.IntN(2) == 0
	v := &version{origin: "the import of " + offer.origin, content: offer.content}
	ctx, cancel := context.WithTimeout(u.Context(), testbed.Patience)
	defer cancel()
	store, err := library.Dial(ctx, library.Config{Server: u.server.Cluster, Fingerprint: u.fingerprint, User: "gleaner", Password: u.server.Password})
	if err != nil {
		return
	}
	defer store.Close()
	f.propose(v)
	err = store.Import(ctx, u.origin.URL(offer.origin), f.path, &library.ImportOptions{Lazy: lazy, Refresh: true})
	result := unknown
	if err == nil {
		result = done
		f.settle(v)
	} else if !errors.Is(err, library.ErrUnavailable) && !errors.Is(err, library.ErrNoSpace) {
		u.violated("import of %s got %v", f.path, err)
	}
	f.interrupted = f.interrupted || err != nil
	u.note("import of %s: %s (%v)", f.path, result, err)
	u.count(u.operations, "import, "+string(result))
}

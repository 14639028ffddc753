package chaos

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// shortestUnmount is longer than the writing of one object takes.
const shortestUnmount = 200 * time.Millisecond

// tier is a durable tier: a bucket behind a proxy, or a folder.
type tier struct {
	*testbed.Bed
	url string
	// objects is the folder in which they are plain files.
	objects string

	// A folder is reached by the link mountPoint, so that it can be swapped in one step.
	mountPoint string

	// A bucket has these. gate is held by each request, and alone by a swap.
	attributes string
	proxy      *testbed.Proxy
	gate       sync.RWMutex
}

// tierCopy is a tier as it once was.
type tierCopy struct{ objects, attributes string }

func newBucket(b *testbed.Bed) *tier {
	s3 := b.S3()
	t := &tier{Bed: b, objects: filepath.Join(s3.Dir, "store"), attributes: filepath.Join(s3.Attributes, "store"), proxy: b.Proxy(s3.Addr)}
	t.url = testbed.S3URL(t.proxy.Addr)
	t.inject(passOn)
	return t
}

func newFolder(b *testbed.Bed) *tier {
	t := &tier{Bed: b, objects: b.Folder("tier"), mountPoint: b.Path("mount")}
	t.url = "file://" + t.mountPoint
	t.mount(t.objects)
	return t
}

func (t *tier) isBucket() bool { return t.proxy != nil }

func (t *tier) mount(folder string) {
	t.Must(os.Symlink(folder, t.mountPoint+".new"))
	t.Must(os.Rename(t.mountPoint+".new", t.mountPoint))
}

// data returns the paths of the objects that hold files' bytes.
func (t *tier) data() []string { return filesBelow(t.Bed, filepath.Join(t.objects, "data")) }

func filesBelow(b *testbed.Bed, root string) (paths []string) {
	for _, name := range b.Files(root) {
		paths = append(paths, filepath.Join(root, name))
	}
	return paths
}

// copyOf returns a new folder with the files of one that may be changing.
func (t *tier) copyOf(folder string) string {
	to := t.Folder("copy")
	for _, name := range t.Files(folder) {
		if file, err := os.Open(filepath.Join(folder, name)); !errors.Is(err, fs.ErrNotExist) {
			t.Must(err)
			t.WriteFile(filepath.Join(to, name), file)
			t.Must(file.Close())
		}
	}
	return to
}

func (t *tier) snapshot() tierCopy {
	t.gate.Lock()
	defer t.gate.Unlock()
	if !t.isBucket() {
		return tierCopy{objects: t.copyOf(t.objects)}
	}
	return tierCopy{t.copyOf(t.objects), t.copyOf(t.attributes)}
}

func (t *tier) putBack(old tierCopy) {
	objects := t.copyOf(old.objects)
	if !t.isBucket() {
		t.objects = objects
		t.mount(objects)
		return
	}
	attributes := t.copyOf(old.attributes)
	t.gate.Lock()
	defer t.gate.Unlock()
	for from, to := range map[string]string{objects: t.objects, attributes: t.attributes} {
		t.Must(os.Rename(to, t.Path("replaced")))
		t.Must(os.Rename(from, to))
	}
}

// unmountTier leaves an empty folder in the tier's place.
func unmountTier(r *run, _ *desktop, _ *rand.Rand) (heal func()) {
	bare := r.Folder("bare")
	r.tier.mount(bare)
	r.unmounted.Store(&bare)
	time.Sleep(shortestUnmount)
	return func() {
		r.unmounted.Store(nil)
		r.tier.mount(r.tier.objects)
		if _, err := os.Stat(filepath.Join(bare, "gleaner.json")); err == nil {
			r.violated("the bare mount point was taken for the tier")
		}
	}
}

func putTierBack(r *run, _ *desktop, _ *rand.Rand) (heal func()) {
	r.tierHarmed = true
	r.tier.putBack(r.oldTier)
	return func() {}
}

// rotTier damages about half of the objects, now and then those of the journal too, and tells nobody.
func rotTier(r *run, _ *desktop, random *rand.Rand) (heal func()) {
	t := r.tier
	r.tierHarmed = true
	t.gate.Lock()
	defer t.gate.Unlock()
	paths := t.data()
	if random.IntN(4) == 0 {
		paths = append(paths, filesBelow(t.Bed, filepath.Join(t.objects, "journal"))...)
	}
	for _, path := range paths {
		if err := damage(path, random); !errors.Is(err, fs.ErrNotExist) {
			r.Must(err)
		}
		if t.isBucket() { // whose word for a checksum may be taken, and so must be true
			r.Must(os.RemoveAll(filepath.Join(t.attributes, strings.TrimPrefix(path, t.objects), "meta", "checksums")))
		}
	}
	return func() {}
}

// inject has a bucket's requests handled by fault until heal is called.
func (t *tier) inject(fault testbed.Fault) (heal func()) {
	t.proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		t.gate.RLock()
		defer t.gate.RUnlock()
		fault(w, r, pass)
	})
	return func() { t.inject(passOn) }
}

func passOn(w http.ResponseWriter, r *http.Request, pass http.Handler) { pass.ServeHTTP(w, r) }

func refuse(w http.ResponseWriter, r *http.Request, _ http.Handler) {
	testbed.Refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
}

// loseAnswer lets the request take effect, and hangs up.
func loseAnswer(_ http.ResponseWriter, r *http.Request, pass http.Handler) {
	pass.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

// garble cuts a file's bytes short, or flips one bit of them.
func garble(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	if r.Method != http.MethodGet || !strings.Contains(r.URL.Path, "/data/") {
		pass.ServeHTTP(w, r)
		return
	}
	testbed.Tamper(w, r, pass, func(body []byte) []byte {
		if len(body) == 0 || body[0]%2 == 0 {
			return body[:len(body)/2]
		}
		body[len(body)/2] ^= 1
		return body
	})
}

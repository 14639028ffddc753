// Package stage brings the same input to many sites at once, as Cabinet does:
// each takes one part from the store and the rest from the others. It keeps a
// site's cache too. It is for `gleaner stage`, and may change.
package stage

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"path"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	filesAtOnce = 4
	// mostShared bounds the finished files that a site goes on serving, each of which stays open.
	mostShared = 512
)

// Options configure a Site.
type Options struct {
	Job   string
	Sites int
	// Unoptimistic takes each part only from the site that got it from the store, or from a cache.
	Unoptimistic bool
	// Listen is the address on which peers are served.
	Listen string
	Cache  Cache
}

// Report counts the bytes that were taken from each kind of source.
type Report struct {
	Files      int        `json:"files"`
	Bytes      core.Bytes `json:"bytes"`
	PeerBytes  core.Bytes `json:"peer_bytes"`
	StoreBytes core.Bytes `json:"store_bytes"`
	// CacheBytes were at the site already: cached, staged before, or left by an interrupted stage.
	CacheBytes core.Bytes `json:"cache_bytes"`
	// BadBlocks counts those from peers that failed their check.
	BadBlocks int     `json:"bad_blocks"`
	Seconds   float64 `json:"seconds"`
}

// Site stages files and serves them until it is closed.
type Site struct {
	Options
	store      *client.Client
	peerServer *peerServer
	umask      fs.FileMode
	// ctx ends at Close, which waits for the shares' goroutines.
	ctx     context.Context
	stop    context.CancelFunc
	sharing sync.WaitGroup

	mu     sync.Mutex
	report Report
}

// Open starts a site.
func Open(store *client.Client, o Options) (*Site, error) {
	if err := o.Cache.prepare(); err != nil {
		return nil, err
	}
	peerServer, err := listenForPeers(o.Listen)
	if host, _, _ := net.SplitHostPort(o.Listen); errors.Is(err, syscall.EADDRINUSE) && o.Job != "" { // another job of this host has the port
		peerServer, err = listenForPeers(net.JoinHostPort(host, "0"))
	}
	if err != nil {
		return nil, err
	}
	s := &Site{Options: o, store: store, peerServer: peerServer, umask: umask()}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s, nil
}

// Close stops serving.
func (s *Site) Close() {
	s.stop()
	s.peerServer.close()
	s.sharing.Wait()
}

// Linger returns when every site of the job has finished, or ctx ends.
func (s *Site) Linger(ctx context.Context) {
	defer context.AfterFunc(ctx, s.stop)()
	s.sharing.Wait()
}

func (s *Site) count(change func(*Report)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.report)
}

// Stage copies sources to dest as cp does, except that a directory always goes
// inside dest, so that a second run finds the first's files.
func (s *Site) Stage(ctx context.Context, sources []string, dest string) (Report, error) {
	began := time.Now()
	info, err := os.Stat(dest)
	into := (err == nil && info.IsDir()) || len(sources) > 1 || os.IsPathSeparator(dest[len(dest)-1])
	files, ctx := errgroup.WithContext(ctx)
	files.SetLimit(filesAtOnce)
	taken := map[string]string{}
	for _, source := range sources {
		source, to := path.Join("/", source), dest
		if info, err = s.store.Stat(ctx, source); into || err == nil && info.IsDir() {
			to = filepath.Join(dest, path.Base(source))
		}
		if other, twice := taken[to]; twice {
			err = fault.New(fault.Invalid, "%s and %s would both be staged as %s", other, source, to)
		} else if err == nil {
			err = s.walk(ctx, files, source, to, info.IsDir())
		}
		taken[to] = source
		if err != nil {
			files.Go(func() error { return err })
			break
		}
	}
	failed := files.Wait()
	s.Cache.tidy()
	s.count(func(r *Report) { r.Seconds = time.Since(began).Round(time.Millisecond).Seconds() })
	return s.report, failed
}

func (s *Site) walk(ctx context.Context, files *errgroup.Group, source, to string, isDir bool) error {
	if !isDir {
		files.Go(func() error { return s.stageFile(ctx, source, to) })
		return context.Cause(ctx)
	}
	entries, err := s.store.ReadDir(ctx, source)
	if err == nil {
		err = os.MkdirAll(to, 0o777)
	}
	for _, e := range entries {
		if err == nil && (!filepath.IsLocal(e.Name()) || filepath.Base(e.Name()) != e.Name()) {
			err = fault.New(fault.BadName, "%q cannot be a name on this system", e.Name())
		} else if err == nil {
			err = s.walk(ctx, files, path.Join(source, e.Name()), filepath.Join(to, e.Name()), e.IsDir())
		}
	}
	return err
}

// stageFile asks the store first, whatever the site has, since permissions and versions change.
func (s *Site) stageFile(ctx context.Context, name, dest string) (err error) {
	sh, err := s.open(name)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil || sh.blocks == nil || s.peerServer.count() > mostShared {
			sh.stop()
		}
		if err == nil {
			s.count(func(r *Report) { r.Files, r.Bytes = r.Files+1, r.Bytes+sh.size })
		}
	}()
	if err := os.MkdirAll(filepath.Dir(dest), 0o777); err != nil {
		return err
	}
	place := s.Cache.placeOf(sh, dest, s.Job)
	unlock, err := awaitLock(ctx, place.master+lockSuffix)
	if err != nil {
		return err
	}
	defer unlock()
	if place.reuse(sh) {
		s.count(func(r *Report) { r.CacheBytes += sh.size })
		// With a cache, the job that fetched the file is serving it already.
		if s.Sites > 1 && s.Cache.Dir == "" {
			sh.blocks = wholeBlocks(dest, sh.size)
			if sh.blocks != nil {
				sh.done.Store(true)
				sh.announce()
			}
		}
		return nil
	}
	if err := place.open(ctx, sh); err != nil {
		return err
	}
	s.count(func(r *Report) { r.CacheBytes += sh.blocks.heldBytes() })
	if err := sh.fetch(ctx); err != nil {
		return &fs.PathError{Op: "stage", Path: name, Err: err}
	}
	return place.deliver(sh)
}

// Serve offers the cache to other sites until ctx ends, and drops what has been replaced or deleted.
func (s *Site) Serve(ctx context.Context, report func(error)) {
	offered := map[string]*share{}
	for {
		for _, e := range s.Cache.entries() {
			if sh := offered[e.version]; (sh == nil || sh.ctx.Err() != nil) && e.Whole && s.peerServer.count() < mostShared {
				var err error
				if offered[e.version], err = s.offer(ctx, e); err != nil && ctx.Err() == nil && !errors.Is(err, fs.ErrPermission) {
					report(err)
				}
			}
		}
		for version, sh := range offered {
			if sh != nil && !exists(s.Cache.master(version)) {
				sh.stop()
			}
			if sh == nil || sh.ctx.Err() != nil {
				delete(offered, version)
			}
		}
		if !pace.Sleep(ctx, rescanEvery) {
			return
		}
	}
}

func (s *Site) offer(ctx context.Context, e entry) (*share, error) {
	sh, err := s.open(string(e.Path))
	if errors.Is(err, fs.ErrNotExist) || (err == nil && sh.version != e.version) {
		s.Cache.remove(e.version)
		if err == nil {
			sh.stop()
		}
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if sh.blocks, err = openBlocks(ctx, s.Cache.master(e.version), sh.size, 0); err != nil {
		sh.stop()
		return nil, err
	}
	sh.done.Store(true)
	sh.announce()
	return sh, nil
}

package metadata

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	importsAtOnce = 4
	// maxImportDepth stops a tree whose links lead back into it.
	maxImportDepth = 32
	// recheckWait is how long a reader waits to hear whether a file has changed.
	recheckWait = 5 * time.Second
)

// ImportTree imports a file, or the content of a directory. report is called by one goroutine at a time.
func (s *Service) ImportTree(ctx context.Context, who core.User, request store.Import, report func(store.Imported)) error {
	if who.ReadOnly { // checked before any request to the origin
		return fault.New(fault.Permission, "this account may only read")
	}
	info, err := s.opts.Origins.Stat(ctx, request.URL)
	name, isDir := origin.Base(request.URL)
	if err == nil {
		if entry, statErr := s.Stat(ctx, who, request.Path); request.Into || statErr == nil && entry.IsDir {
			if request.Path, err = request.Path.Resolve("./" + name); err != nil {
				return err
			}
		}
		if err := s.makeDirs(ctx, who, request.Path.Dir()); err != nil {
			return err
		}
		report(s.importFile(ctx, who, request, info))
		return nil
	}
	if !isDir && !fault.Is(err, fault.IsDir) && (!request.Recursive || !fault.Is(err, fault.NotFound)) {
		return err
	} else if !isDir && !request.Recursive {
		return fault.Wrap(fault.IsDir, err, "give -r to import a directory")
	}
	var reporting sync.Mutex
	walk := importWalk{service: s, who: who, report: func(outcome store.Imported) {
		reporting.Lock()
		defer reporting.Unlock()
		report(outcome)
	}}
	walk.files.SetLimit(importsAtOnce)
	request.URL = origin.Child(request.URL, origin.Item{})
	return errors.Join(walk.directory(ctx, request, 0), walk.files.Wait())
}

func (s *Service) makeDirs(ctx context.Context, who core.User, p core.Path) error {
	entry, err := s.Stat(ctx, who, p)
	if fault.Is(err, fault.NotFound) {
		if err = s.makeDirs(ctx, who, p.Dir()); err == nil {
			if err = s.Mkdir(ctx, who, p); fault.Is(err, fault.Exists) {
				return nil
			}
		}
	} else if err == nil && !entry.IsDir {
		return fault.New(fault.NotDir, "%s is a file, and a directory is needed", p)
	}
	return err
}

type importWalk struct {
	service *Service
	who     core.User
	report  func(store.Imported)
	files   errgroup.Group
}

func (w *importWalk) directory(ctx context.Context, dir store.Import, depth int) error {
	s := w.service
	if depth > maxImportDepth {
		return fault.New(fault.Limit, "the tree is more than %d directories deep; does a link lead back into it?", maxImportDepth)
	}
	items, err := s.opts.Origins.List(ctx, dir.URL)
	if err == nil {
		err = s.makeDirs(ctx, w.who, dir.Path)
	}
	for i := 0; err == nil && i < len(items); i, err = i+1, context.Cause(ctx) {
		child := dir
		var childErr error
		child.URL = origin.Child(dir.URL, items[i])
		if child.Path, childErr = dir.Path.Resolve("./" + items[i].Name); childErr == nil && items[i].IsDir {
			childErr = w.directory(ctx, child, depth+1)
		} else if childErr == nil {
			w.files.Go(func() error {
				if info, err := s.opts.Origins.Stat(ctx, child.URL); err != nil {
					w.report(store.Imported{Path: child.Path, Err: err})
				} else {
					w.report(s.importFile(ctx, w.who, child, info))
				}
				return nil
			})
		}
		if childErr != nil {
			w.report(store.Imported{Path: dir.Path.Child(items[i].Name), Err: childErr})
		}
	}
	return err
}

func (s *Service) importFile(ctx context.Context, who core.User, request store.Import, info origin.Info) store.Imported {
	outcome := store.Imported{Path: request.Path}
	entry, err := s.namespace.Writable(ctx, who, request.Path)
	was := s.fleet.Terms(entry.Version).Origin
	if err == nil && was == nil && !request.Refresh && s.fleet.Has(entry.Version) {
		err = fault.New(fault.Exists, "a file that is not an import has that name, and was left alone; --refresh replaces it")
	}
	if err == nil && (request.Refresh || was == nil || was.URL != info.URL || info.Tag == "" || info.Differs(origin.Info{Origin: *was, Size: entry.Size})) {
		err = s.importVersion(ctx, namespace.Write{Who: who, Path: request.Path}, info)
	}
	var r *reading
	if err == nil {
		r, err = s.openStored(ctx, who, request.Path)
	}
	outcome.Err = err
	if err != nil {
		return outcome
	}
	defer r.Close()
	outcome.Size, outcome.Cached = r.Size(), s.fleet.Exposure(r.entry.Version).Online
	if !request.Lazy {
		outcome.Cached, err = r.Warm(ctx)
		outcome.Err = errors.Join(err, s.puller.saveSums(context.WithoutCancel(ctx), r.entry.Version))
	}
	return outcome
}

// importVersion gives a file a new version that refers to its origin. Usually only the offsets and lengths of the chunks
// are recorded, and the bytes are fetched later. They are fetched now if the origin has no tag or size by which to
// detect a change, or if they must be encrypted.
func (s *Service) importVersion(ctx context.Context, write namespace.Write, info origin.Info) error {
	policy, err := s.InForce(ctx, write.Path)
	if err = cmp.Or(err, s.checkRoom()); err != nil {
		return err
	}
	if info.Tag == "" || info.Size == origin.Unknown || policy.Encrypt == core.On {
		return s.importWhole(ctx, write, info)
	}
	if info.Size > core.MaxFileSize || info.Size < 0 {
		return fault.New(fault.Limit, "a file may have at most %d bytes", core.MaxFileSize)
	}
	v := &write.Version
	v.ID, v.Size, v.Origin, write.ModTime = s.newVersionID(), info.Size, &info.Origin, info.ModTime
	v.Keeping = keeping(policy, policy.Write == core.Scratch)
	step := s.chunkSizeFor(info.Size)
	for offset := core.Bytes(0); offset < info.Size; offset += step {
		v.Chunks = append(v.Chunks, core.Chunk{ID: v.ID.Chunk(uint32(len(v.Chunks))), Offset: offset, Length: min(step, info.Size-offset)})
	}
	return s.commitVersion(ctx, write)
}

func (s *Service) importWhole(ctx context.Context, write namespace.Write, info origin.Info) error {
	intent := store.Intent{Kind: store.Replace}
	if info.Size != origin.Unknown {
		intent.Announced = info.Size
	}
	u, err := s.openWrite(ctx, write.Who, write.Path, intent)
	if err != nil {
		return err
	}
	u.imported = &importing{info, write.Over}
	u.draft.MarkImported()
	if err = s.opts.Copier.Download(ctx, u.handle, info, u.plan.ChunkSize); err == nil {
		err = s.puller.unchanged(ctx, info, time.Now())
	}
	if err != nil {
		u.Abandon(fault.Wrap(fault.NoConnection, err, "the import failed"))
		return err
	}
	return u.Commit(ctx)
}

// importing holds what an upload needs when it stores an imported file.
type importing struct {
	origin.Info
	// over, if set, is the outdated import that it replaces.
	over *core.VersionID
}

// updateImport replaces an imported file that has changed at its origin, and reports
// whether it did. An origin that does not answer changes nothing.
func (s *Service) updateImport(ctx context.Context, p core.Path, entry core.Entry) bool {
	terms := s.fleet.Terms(entry.Version)
	if terms.Origin == nil || terms.Durable != nil || terms.Flawed != nil {
		return false
	}
	since := time.Now().Add(-s.opts.Recheck)
	// If part of it must be fetched, ask the origin now. The policy Prefix exists to start reads at once, so it accepts a
	// recent answer.
	if terms.Imports != core.Prefix && s.fleet.Exposure(entry.Version).Online < entry.Size {
		since = time.Now()
	}
	limited, cancel := context.WithTimeout(ctx, recheckWait)
	defer cancel()
	now, err := s.puller.stat(limited, terms.Origin.URL, since)
	if err != nil {
		s.puller.noteFailureOf(ctx, entry.Version, err)
	}
	if err != nil || !now.Differs(origin.Info{Origin: *terms.Origin, Size: entry.Size}) {
		return false
	}
	if now, err = s.puller.stat(limited, terms.Origin.URL, time.Now()); err != nil || !now.Differs(origin.Info{Origin: *terms.Origin, Size: entry.Size}) {
		return false // the first answer was older than the version
	}
	err = s.importVersion(ctx, namespace.Write{Who: namespace.Operator(), Path: p, Over: &entry.Version, Extends: true}, now)
	s.opts.Log.Info().Str("path", string(p)).Str("origin", origin.Shown(now.URL)).Err(err).Msg("an imported file has changed at its origin")
	return err == nil || fault.Is(err, fault.Conflict)
}

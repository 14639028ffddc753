package server

import (
	"cmp"
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
	"github.com/gleaner-grid/gleaner/server/internal/ownership"
)

// Merged describes what a merge kept of the folder's own metadata.
type Merged struct {
	// Files counts the files that only this folder had.
	Files int
	// Conflicts counts the files that were renamed because both copies wrote to
	// the same path. Renamed lists up to maxNamed of the new names.
	Conflicts int
	Renamed   []core.Path
	registry.Merged
	// Before is the file that holds the folder's metadata as it was.
	Before string
}

// Merge brings a stopped server's folder up to date with the journal in
// r.Durable, or else with another folder or a backup, and keeps the files that
// were written in this folder alone. The folder keeps its keys and its built-in
// benefactors. It is changed in one step, at the end.
func Merge(ctx context.Context, r Recovery, other string, log zerolog.Logger) (result Merged, err error) {
	s := &server{settings: conf.Server{Dir: r.Dir, MasterKey: r.MasterKey}, log: log}
	defer s.close()
	own, err := s.openStopped(ctx)
	if err != nil {
		return result, err
	}
	result.Before = s.path(metadataFile + time.Now().UTC().Format(".before-merge-20060102T150405.000"))
	err = s.replaceMetadata(func(merged kv.Store) error {
		if other != "" {
			err = fillFromCopy(ctx, merged, other)
		} else if err = s.checkNoOwnerRuns(ctx, r.Durable); err == nil {
			err = s.rebuildFromTier(ctx, merged, r, &Recovered{})
		}
		if err == nil {
			err = s.mergeStores(ctx, merged, own, &result)
		}
		if err == nil && other != "" {
			err = s.copyBuiltInChunks(other)
		}
		if err == nil {
			err = own.Close()
		}
		if err != nil {
			return err
		}
		return os.Link(s.path(metadataFile), result.Before)
	})
	return result, err
}

// openStopped opens the metadata in a folder that has some, and in which no server runs.
func (s *server) openStopped(ctx context.Context) (kv.Store, error) {
	if !exists(s.path(metadataFile)) {
		return nil, fault.New(fault.NotFound, "%s holds no store's metadata", s.settings.Dir)
	}
	if err := s.lock(ctx); err != nil {
		return nil, err
	}
	store, standing, err := s.openEmbedded(ctx)
	if err == nil && standing != move.InUse {
		err = fault.New(fault.Conflict, "%s holds no store's metadata; if that is in etcd, bring it here first with `gleaner migrate --to embedded`", s.settings.Dir)
	}
	return store, err
}

// checkNoOwnerRuns refuses a merge while the tier's owner is running, since the
// result would be out of date at once.
func (s *server) checkNoOwnerRuns(ctx context.Context, url string) error {
	place, err := s.openUsedTier(ctx, url)
	if err != nil {
		return err
	}
	owner, err := ownership.Current(ctx, place)
	if err == nil && ownerAnswers(ctx, owner) {
		err = fault.New(fault.Conflict, "%s is running, and owns %s; stop it first", owner, place)
	}
	return err
}

// rewrapper returns a function that rewraps a file's key from the master key of
// from to that of into. It needs the master keys only if they differ and an
// encrypted file is met.
func (s *server) rewrapper(ctx context.Context, into, from kv.Store) (func(core.WrappedKey) (core.WrappedKey, error), error) {
	theirs, theirsErr := registry.MasterKeyIDOf(ctx, into)
	ours, oursErr := registry.MasterKeyIDOf(ctx, from)
	file := s.keyFile()
	current, _ := file.find(theirs)
	former, _ := file.find(ours)
	return func(wrapped core.WrappedKey) (core.WrappedKey, error) {
		switch {
		case theirs == "" || theirs == ours:
			return wrapped, nil
		case former == nil:
			return "", fault.New(fault.NotFound, "this folder's encrypted files need the master key with the id %s; name its file with --master-key", ours)
		case current == nil:
			return "", fault.New(fault.NotFound, "the newer copy has another master key, with the id %s; put that in %s, and merge again", theirs, file.next())
		}
		return (&seal.Ring{Current: current, Former: []*seal.Key{former}}).Rewrap(wrapped)
	}, cmp.Or(theirsErr, oursErr)
}

// fillFromCopy fills store from path, which is a stopped server's folder or a
// backup.
func fillFromCopy(ctx context.Context, store kv.Store, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	records := move.Read(file)
	if info, err := file.Stat(); err == nil && info.IsDir() {
		other := &server{settings: conf.Server{Dir: path}}
		defer other.close()
		theirs, err := other.openStopped(ctx)
		if err != nil {
			return err
		}
		records = move.All(ctx, theirs)
	}
	_, err = move.Fill(ctx, store, records)
	return err
}

// copyBuiltInChunks gives our built-in benefactors the chunks that only their
// counterparts in another folder have.
func (s *server) copyBuiltInChunks(other string) error {
	theirs := os.DirFS(filepath.Join(other, builtInFolder))
	chunks, err := fs.Glob(theirs, "*/chunks/data/*/*")
	for i := 0; err == nil && i < len(chunks); i++ {
		to := filepath.Join(s.path(builtInFolder), chunks[i])
		if !exists(filepath.Dir(filepath.Dir(to))) {
			return fault.New(fault.Conflict, "%s has a built-in benefactor that this folder lacks; copy its folder %s here first", other, builtInFolder)
		} else if exists(to) {
			continue
		}
		var content []byte
		if content, err = fs.ReadFile(theirs, chunks[i]); err == nil {
			err = cmp.Or(disk.MkdirAll(filepath.Dir(to), 0o700), disk.WriteFile(to, content, 0o600))
		}
	}
	return err
}

// openCopy opens one of two copies of the metadata.
func openCopy(ctx context.Context, store kv.Store, journal bool) (*namespace.Namespace, registry.History, error) {
	tree, err := namespace.Open(ctx, store, namespace.Options{Journal: journal})
	if err != nil {
		return nil, registry.History{}, err
	}
	history, err := registry.EndHistory(ctx, store, tree.Change(), false)
	return tree, history, err
}

func (s *server) mergeStores(ctx context.Context, into, from kv.Store, result *Merged) error {
	intoTree, theirs, intoErr := openCopy(ctx, into, true)
	fromTree, ours, fromErr := openCopy(ctx, from, false)
	err := cmp.Or(intoErr, fromErr)
	if err != nil {
		return err
	}
	if !ours.SameStore(theirs) {
		return fault.New(fault.Conflict, "that is another store than the one in this folder; check --dir, --durable and --from")
	}
	rewrap, err := s.rewrapper(ctx, into, from)
	if err != nil {
		return err
	}
	if result.Merged, err = registry.Merge(ctx, into, from, theirs, ours); err != nil {
		return err
	}
	if err := copySecrets(ctx, into, from); err != nil {
		return err
	}
	parted, hasParted := ours.Parted(theirs)
	return namespace.Merger{
		Into: intoTree, From: fromTree, Rewrap: rewrap,
		OnlyInFrom: func(id core.VersionID) bool { return ours.Ahead(theirs, id.Era()) },
		OnlyInInto: func(id core.VersionID) bool { return theirs.Ahead(ours, id.Era()) },
		MadeSince:  func(t time.Time) bool { return hasParted && !t.Before(parted) },
		Placed: func(was, now core.Path) {
			result.Files++
			if was == now {
				return
			}
			result.Conflicts++
			if len(result.Renamed) < maxNamed {
				result.Renamed = append(result.Renamed, now)
			}
		},
	}.Run(ctx)
}

// copySecrets gives a store the secrets of another in place of its own. A folder
// that was restored from a backup has them there until its first start.
func copySecrets(ctx context.Context, into, from kv.Store) error {
	return from.View(ctx, func(source kv.Reader) error {
		return into.Update(ctx, func(t kv.Txn) error {
			if err := t.Scan([]byte(secretPrefix), nil, func(key, _ []byte) error { return t.Delete(key) }); err != nil {
				return err
			}
			return source.Scan([]byte(secretPrefix), nil, t.Put)
		})
	})
}

package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
)

// backUp goes through a file, so that the snapshot is open only as long as the disk
// takes. While one is open bbolt can reuse no page, however slowly the backup is read.
func (s *lead) backUp(ctx context.Context, to io.Writer) error {
	return throughFile(s.path(spoolFolder), to, s.withSecrets(ctx, s.store))
}

// throughFile writes all the records to a temporary file in dir, and only then
// copies that file to the writer.
func throughFile(dir string, to io.Writer, records move.Source) error {
	file, err := os.CreateTemp(dir, "backup-")
	if err == nil {
		defer os.Remove(file.Name())
		defer file.Close()
		_, err = move.Write(file, records)
	}
	if disk.IsFull(err) {
		return fault.Wrap(fault.Full, err, "the server's disk has no room for a copy of the metadata, which a backup needs; free some space on it")
	} else if err != nil {
		return err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	_, err = io.Copy(to, file)
	return err
}

// SaveBackup has a running server's backup written to path. A file already at
// path is replaced only once the new backup is complete.
func SaveBackup(ctx context.Context, from *api.Client, path string) (summary move.Summary, err error) {
	file, err := os.CreateTemp(filepath.Dir(path), ".gleaner-backup-")
	if err != nil {
		return summary, fault.Wrap(fault.Invalid, errors.Unwrap(err), "cannot write in %s", filepath.Dir(path))
	}
	defer os.Remove(file.Name())
	defer file.Close()
	body, err := api.Backup.Open(ctx, from, api.Nothing{})
	if err != nil {
		return summary, err
	}
	defer body.Close()
	if summary, err = move.Write(file, move.Read(body)); err == nil {
		err = cmp.Or(file.Sync(), file.Close())
	}
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return summary, err
	}
	return summary, disk.OS{}.SyncDir(filepath.Dir(path))
}

// Restore makes a server's folder from a backup.
func Restore(ctx context.Context, backup, dir string) (summary move.Summary, err error) {
	file, err := os.Open(backup)
	if err != nil {
		return summary, err
	}
	defer file.Close()
	err = makeMetadata(ctx, &server{settings: conf.Server{Dir: dir}}, func(store kv.Store) (err error) {
		if summary, err = move.Fill(ctx, store, move.Read(file)); err != nil {
			return err
		}
		return cutHistory(ctx, store)
	})
	return summary, err
}

// makeMetadata creates the folder's metadata with fill. It leaves no metadata
// there unless fill succeeds.
func makeMetadata(ctx context.Context, s *server, fill func(kv.Store) error) error {
	defer s.close()
	if err := s.lock(ctx); err != nil {
		return err
	}
	if exists(s.path(metadataFile)) {
		return fault.New(fault.Exists, "%s holds a store's metadata already; give --dir a new folder", s.settings.Dir)
	}
	return s.replaceMetadata(fill)
}

// replaceMetadata changes nothing unless fill succeeds. The caller holds the folder's lock.
func (s *server) replaceMetadata(fill func(kv.Store) error) error {
	partial := s.path(metadataFile + ".partial")
	if err := os.Remove(partial); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	defer os.Remove(partial)
	store, err := bolt.Open(partial)
	if err != nil {
		return err
	}
	if err := errors.Join(fill(store), store.Close()); err != nil {
		return err
	}
	if err := os.Rename(partial, s.path(metadataFile)); err != nil {
		return err
	}
	return disk.OS{}.SyncDir(s.settings.Dir)
}

// Package bolt is a kv.Store in one bbolt file. Concurrent updates share one
// commit, and a lone update waits for nobody. It knows nothing of what it holds.
package bolt

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

const (
	bucketName = "kv"
	lockWait   = 500 * time.Millisecond
	// bigMap is address space, not memory. To grow its map bbolt must wait for
	// every View, so the map starts larger than the file is likely to get.
	bigMap = min(64<<30, math.MaxInt)
)

// Open opens the file at path, or makes it. A file that is already open, here
// or in another process, is fault.Conflict.
func Open(path string) (kv.Store, error) {
	db, err := openFile(path)
	switch {
	case errors.Is(err, berrors.ErrTimeout):
		return nil, fault.Wrap(fault.Conflict, err, "another server is using this metadata; stop it, or choose another directory")
	case errors.Is(err, berrors.ErrInvalid), errors.Is(err, berrors.ErrChecksum), errors.Is(err, berrors.ErrVersionMismatch):
		return nil, fault.Wrap(fault.Corrupt, err, "the metadata file is damaged or is not Gleaner's; rebuild it with `gleaner recover`, or restore it from a backup")
	case errors.Is(err, fs.ErrPermission):
		return nil, fault.Wrap(fault.Permission, err, "cannot open the metadata file; check its owner and mode")
	case err != nil:
		return nil, fault.Wrap(fault.Unavailable, err, "cannot open the metadata file")
	}
	if err := prepare(db); err != nil {
		return nil, errors.Join(storageError(err), db.Close())
	}
	s := &store{db: db, queue: make(chan *update), closing: make(chan struct{})}
	s.closeOnce = sync.OnceValue(s.shutDown)
	s.committer.Go(s.commitUntilClosed)
	return s, nil
}

func openFile(path string) (db *bbolt.DB, err error) {
	// bbolt panics or causes a memory fault if the file was cut short.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			db, err = nil, berrors.ErrInvalid
		}
	}()
	options := bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType, NoStatistics: true}
	// Windows would make the file as large as the map.
	if math.MaxInt > math.MaxInt32 && runtime.GOOS != "windows" {
		options.InitialMmapSize = bigMap
	}
	db, err = bbolt.Open(path, 0o600, &options)
	if errors.Is(err, syscall.ENOMEM) { // address space is limited, as by ulimit -v
		options.InitialMmapSize = 0
		db, err = bbolt.Open(path, 0o600, &options)
	}
	if err != nil {
		return nil, err
	}
	if err := db.View(checkLength); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// checkLength refuses a file that was cut short, before a read runs off its end.
func checkLength(tx *bbolt.Tx) error {
	info, err := os.Stat(tx.DB().Path())
	if err == nil && info.Size() < tx.Size() {
		return berrors.ErrInvalid
	}
	return err
}

// prepare makes the bucket, and makes the name of a new file durable.
func prepare(db *bbolt.DB) error {
	err := db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucketIfNotExists([]byte(bucketName))
		return err
	})
	if err != nil || runtime.GOOS == "windows" { // which cannot sync a directory
		return err
	}
	dir, err := os.Open(filepath.Dir(db.Path()))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func storageError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, berrors.ErrDatabaseNotOpen):
		return fault.New(fault.Unavailable, "the server is stopping; try again later")
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fault.Wrap(fault.Full, err, "the disk that holds the metadata is full; free some space on it")
	}
	return fault.Wrap(fault.Unavailable, err, "the disk that holds the metadata failed; see the server's log")
}

//go:build unix

package mount

import (
	"context"
	"errors"
	iofs "io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// cacheTimeout is how long the kernel may cache names and attributes.
	cacheTimeout = time.Second
	maxIO        = 1 << 20
)

type volume struct {
	Options
	// ctx is used in place of each request's context, which any signal to the calling process would cancel.
	ctx   context.Context
	store *client.Client
	// point is the mount point, as /proc shows it.
	point string
}

// Serve mounts the store until ctx ends, or something else unmounts it.
func Serve(ctx context.Context, store *client.Client, point string, o Options) error {
	if info, err := os.Stat(point); errors.Is(err, syscall.ENOTCONN) {
		return fault.New(fault.Invalid, "an earlier mount on %s has died; run `fusermount3 -u` on it first", point)
	} else if err != nil || !info.IsDir() {
		return fault.Wrap(fault.Invalid, err, "%s must be a folder that exists", point)
	}
	point, err := filepath.Abs(point)
	if err == nil {
		point, err = filepath.EvalSymlinks(point)
	}
	if err != nil {
		return err
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	options := &fs.Options{
		EntryTimeout: new(cacheTimeout), AttrTimeout: new(cacheTimeout), UID: uint32(os.Getuid()), GID: uint32(os.Getgid()), NullPermissions: true,
		// Reads must come in order for the client's read-ahead to see that they are sequential.
		MountOptions: fuse.MountOptions{FsName: "gleaner", Name: "gleaner", DirectMount: true, DisableXAttrs: true, SyncRead: true, MaxWrite: maxIO, MaxReadAhead: maxIO},
	}
	if o.ReadOnly {
		options.Options = []string{"ro"}
	}
	server, err := fs.Mount(point, &dir{volume: &volume{o, life, store, point}}, options)
	if err != nil {
		return fault.Wrap(fault.Unavailable, err, "cannot mount on %s; it takes FUSE, and a folder of your own", point)
	}
	o.Ready()
	defer context.AfterFunc(ctx, func() {
		for told := false; server.Unmount() != nil && life.Err() == nil; told = true {
			if !told {
				o.Failed(errors.New("the mount is in use, and ends when it is not; interrupt again to cut it off"))
			}
			time.Sleep(cacheTimeout)
		}
	})()
	server.Wait()
	return nil
}

func (v *volume) errno(err error) syscall.Errno {
	if err == nil {
		return fs.OK
	}
	for _, exact := range []syscall.Errno{syscall.ENOTEMPTY, syscall.EISDIR, syscall.ENOTDIR} {
		if errors.Is(err, exact) {
			return exact
		}
	}
	switch {
	case errors.Is(err, iofs.ErrNotExist):
		return syscall.ENOENT
	case errors.Is(err, iofs.ErrExist):
		return syscall.EEXIST
	case errors.Is(err, iofs.ErrPermission):
		return syscall.EACCES
	}
	v.Failed(err)
	switch {
	case errors.Is(err, client.ErrLogin):
		return syscall.EACCES
	case errors.Is(err, iofs.ErrInvalid):
		return syscall.EINVAL
	case fault.Is(err, fault.Quota):
		return syscall.EDQUOT
	case errors.Is(err, client.ErrNoSpace):
		return syscall.ENOSPC
	case fault.Is(err, fault.Limit):
		return syscall.EFBIG
	}
	return syscall.EIO
}

func describe(out *fuse.Attr, info iofs.FileInfo) {
	out.Mode, out.Nlink = uint32(info.Mode().Perm()), 1
	for bit, unix := range map[iofs.FileMode]uint32{iofs.ModeSticky: syscall.S_ISVTX, iofs.ModeSetgid: syscall.S_ISGID} {
		if info.Mode()&bit != 0 {
			out.Mode |= unix
		}
	}
	setSize(out, info.Size())
	out.SetTimes(new(info.ModTime()), new(info.ModTime()), new(info.ModTime()))
}

func setSize(out *fuse.Attr, size int64) {
	out.Size, out.Blocks, out.Blksize = uint64(size), uint64(size+511)/512, maxIO
}

// change is a chmod or a utimes.
type change struct {
	mode *iofs.FileMode
	time *time.Time
}

// changeOf refuses a chown, unless it is to the user that all files are shown to have.
func changeOf(in *fuse.SetAttrIn) (c change, errno syscall.Errno) {
	if uid, given := in.GetUID(); given && int(uid) != os.Getuid() {
		return c, syscall.EPERM
	} else if gid, given := in.GetGID(); given && int(gid) != os.Getgid() {
		return c, syscall.EPERM
	}
	if unix, given := in.GetMode(); given {
		c.mode = new(iofs.FileMode(unix).Perm())
		if unix&syscall.S_ISVTX != 0 {
			*c.mode |= iofs.ModeSticky
		}
		if unix&syscall.S_ISGID != 0 {
			*c.mode |= iofs.ModeSetgid
		}
	}
	if t, given := in.GetMTime(); given {
		c.time = &t
	}
	return c, fs.OK
}

func (v *volume) apply(path string, c change) (err error) {
	if c.time != nil {
		err = v.store.SetModTime(v.ctx, path, *c.time)
	}
	if c.mode != nil && err == nil {
		err = v.store.Chmod(v.ctx, path, *c.mode)
	}
	return err
}

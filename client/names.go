package client

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// Details is what the Sys method of this package's fs.FileInfo returns.
type Details struct {
	Owner, Group string
	// Version changes whenever a file's content does. It is empty for a directory.
	Version string
}

type info struct{ entry core.Entry }

func (i info) Size() int64        { return int64(i.entry.Size) }
func (i info) ModTime() time.Time { return i.entry.ModTime }
func (i info) IsDir() bool        { return i.entry.IsDir }

// specialBits pairs Unix's bits with Go's.
var specialBits = map[core.Mode]fs.FileMode{0o2000: fs.ModeSetgid, 0o1000: fs.ModeSticky}

// Name returns "." for the root, as io/fs does.
func (i info) Name() string {
	if i.entry.Name == "/" {
		return "."
	}
	return i.entry.Name
}

func (i info) Mode() fs.FileMode {
	mode := fs.FileMode(i.entry.Mode).Perm()
	for unix, bit := range specialBits {
		if i.entry.Mode&unix != 0 {
			mode |= bit
		}
	}
	if i.entry.IsDir {
		mode |= fs.ModeDir
	}
	return mode
}

func (i info) Sys() any {
	details := Details{Owner: string(i.entry.Owner), Group: string(i.entry.Group)}
	if !i.entry.IsDir {
		details.Version = i.entry.Version.String()
	}
	return details
}

func named(name string) *wire.PathRequest { return &wire.PathRequest{Path: []byte(name)} }

// Stat describes a file or a directory.
func (c *Client) Stat(ctx context.Context, name string) (fs.FileInfo, error) {
	entry, err := call(ctx, c, "stat", name, func(l *login) (*wire.Entry, error) { return l.files.Stat(ctx, named(name)) })
	if err != nil {
		return nil, err
	}
	return info{entry.Core()}, nil
}

// ReadDir returns a directory's entries, sorted by name. For a very large one,
// [Client.Open] it and use [File.ReadDir].
func (c *Client) ReadDir(ctx context.Context, name string) ([]fs.DirEntry, error) {
	return (&lister{client: c, name: name}).next(ctx, -1)
}

// lister reads a directory a page at a time.
type lister struct {
	client *Client
	name   string
	after  []byte
	page   []fs.DirEntry
	ended  bool
}

// next has the contract of fs.ReadDirFile.
func (d *lister) next(ctx context.Context, n int) ([]fs.DirEntry, error) {
	for !d.ended && (n <= 0 || len(d.page) == 0) {
		reply, err := call(ctx, d.client, "readdir", d.name, func(l *login) (*wire.Entries, error) {
			return l.files.List(ctx, &wire.ListRequest{Path: []byte(d.name), After: d.after})
		})
		if err != nil {
			return nil, err
		}
		for _, entry := range reply.GetEntries() {
			d.page, d.after = append(d.page, fs.FileInfoToDirEntry(info{entry.Core()})), entry.GetName()
		}
		d.ended = reply.GetLast()
	}
	if n > 0 && len(d.page) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(d.page) {
		n = len(d.page)
	}
	entries := d.page[:n:n]
	d.page = d.page[n:]
	return entries, nil
}

// Mkdir makes one directory.
func (c *Client) Mkdir(ctx context.Context, name string) error {
	_, err := call(ctx, c, "mkdir", name, func(l *login) (*wire.Done, error) { return l.files.Mkdir(ctx, named(name)) })
	return err
}

// MkdirAll makes a directory and any that are missing above it. One that exists is no error.
func (c *Client) MkdirAll(ctx context.Context, name string) error {
	err := c.Mkdir(ctx, name)
	if parent := path.Dir(path.Join("/", name)); errors.Is(err, fs.ErrNotExist) && parent != "/" {
		if err = c.MkdirAll(ctx, parent); err == nil {
			err = c.Mkdir(ctx, name)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		if found, statErr := c.Stat(ctx, name); statErr == nil && found.IsDir() {
			return nil
		}
	}
	return err
}

// Remove moves a file to the trash, or removes an empty directory.
func (c *Client) Remove(ctx context.Context, name string) error {
	_, err := call(ctx, c, "remove", name, func(l *login) (*wire.Done, error) { return l.files.Remove(ctx, named(name)) })
	return err
}

// Rename moves a file or a directory. A file that it replaces goes to the trash.
func (c *Client) Rename(ctx context.Context, from, to string) error {
	_, err := call(ctx, c, "rename", from, func(l *login) (*wire.Done, error) {
		return l.files.Rename(ctx, &wire.RenameRequest{From: []byte(from), To: []byte(to)})
	})
	return err
}

// Chmod sets the permission bits, with setgid and sticky.
func (c *Client) Chmod(ctx context.Context, name string, mode fs.FileMode) error {
	bits := uint32(mode.Perm())
	for unix, bit := range specialBits {
		if mode&bit != 0 {
			bits |= uint32(unix)
		}
	}
	return c.setAttributes(ctx, "chmod", &wire.AttributesRequest{Path: []byte(name), Mode: &bits})
}

// SetModTime sets the time of modification.
func (c *Client) SetModTime(ctx context.Context, name string, t time.Time) error {
	return c.setAttributes(ctx, "chtimes", &wire.AttributesRequest{Path: []byte(name), Modified: wire.FromTime(t)})
}

func (c *Client) setAttributes(ctx context.Context, op string, r *wire.AttributesRequest) error {
	_, err := call(ctx, c, op, string(r.GetPath()), func(l *login) (*wire.Done, error) { return l.files.SetAttributes(ctx, r) })
	return err
}

// Adler32 returns a file's checksum, which the server knows without reading it.
func (c *Client) Adler32(ctx context.Context, name string) (uint32, error) {
	reply, err := call(ctx, c, "checksum", name, func(l *login) (*wire.AdlerReply, error) { return l.files.Adler(ctx, named(name)) })
	return reply.GetAdler(), err
}

// Space returns the bytes used and free: of the user's quota if there is one, and otherwise of the store.
func (c *Client) Space(ctx context.Context) (used, free int64, err error) {
	room, err := call(ctx, c, "space", "/", func(l *login) (*wire.Room, error) { return l.files.Space(ctx, &wire.Done{}) })
	return room.GetUsed(), room.GetFree(), err
}

package client

import (
	"context"
	"errors"
	"io/fs"
	"syscall"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

var (
	// ErrUnavailable is an outage, a recall under way or a change made by
	// someone else at that moment. Trying again later may work.
	ErrUnavailable = errors.New("temporarily unavailable")
	// ErrNoSpace is a full store or a quota.
	ErrNoSpace = errors.New("no space")
	// ErrChecksum says that a file is not what was written, as when an upload was
	// resumed from different bytes. Nothing was committed.
	ErrChecksum = errors.New("checksum mismatch")
	// ErrLogin says that the credential or the server's identity was refused.
	ErrLogin = errors.New("login failed")
)

// kindError lets errors.Is see a fault's kind.
type kindError struct{ error }

func (k kindError) Unwrap() error { return k.error }

func (k kindError) Is(target error) bool {
	switch fault.KindOf(k.error) {
	case fault.NotFound:
		return target == fs.ErrNotExist
	case fault.Exists:
		return target == fs.ErrExist
	case fault.NotEmpty:
		return target == fs.ErrExist || target == syscall.ENOTEMPTY
	case fault.IsDir:
		return target == syscall.EISDIR
	case fault.NotDir:
		return target == syscall.ENOTDIR
	case fault.Unsupported:
		return target == errors.ErrUnsupported
	case fault.Permission:
		return target == fs.ErrPermission
	case fault.Invalid, fault.BadName:
		return target == fs.ErrInvalid
	case fault.Unavailable, fault.Pending, fault.Conflict, fault.Interrupted, fault.Corrupt:
		return target == ErrUnavailable
	case fault.Full, fault.Quota:
		return target == ErrNoSpace
	case fault.Mismatch:
		return target == ErrChecksum
	case fault.Unauthenticated:
		return target == ErrLogin
	default:
		return false
	}
}

// explain returns the error to show a caller. If ctx has ended, that is reported
// in place of the failures that followed from it.
func explain(ctx context.Context, err error) error {
	switch {
	case err != nil && errors.Is(context.Cause(ctx), fs.ErrClosed):
		return fs.ErrClosed
	case err != nil && ctx.Err() != nil:
		return ctx.Err()
	case fault.Message(err) != "":
		return kindError{err}
	}
	return err
}

func (c *Client) pathError(ctx context.Context, op, path string, err error) error {
	if err == nil {
		return nil
	} else if c.life.Err() != nil {
		err = fs.ErrClosed
	}
	return &fs.PathError{Op: op, Path: path, Err: explain(ctx, err)}
}

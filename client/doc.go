// Package client reads and writes the files of a Gleaner store.
//
// It asks the server only where chunks are. Their bytes go to and from the
// benefactors directly, several at a time, within one budget of memory. Every
// block is checked against its checksum. When a benefactor fails, a transfer
// goes on with another; when one is slow, a second is asked as well.
//
// Paths are divided by slashes and begin at the store's root, with or without a
// leading slash. Errors are *fs.PathError where there is a path, and work with
// [errors.Is]: fs.ErrNotExist, fs.ErrExist, fs.ErrPermission, fs.ErrInvalid,
// fs.ErrClosed, syscall's EISDIR, ENOTDIR and ENOTEMPTY, a context's own errors,
// and those of this package.
//
// This is the one package of the module that is offered to importers. What it
// exports keeps working in later releases.
package client

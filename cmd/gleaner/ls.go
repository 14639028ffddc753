package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

type listing struct {
	client                  *client.Client
	out                     io.Writer
	long, recursive, asJSON bool
}

func newLs() *cobra.Command {
	var l listing
	cmd := &cobra.Command{
		Use:   "ls [gleaner:/PATH...]",
		Short: "List files in the store",
		Long:  "List directories, or describe files. With -R or several paths, names are whole paths.",
		RunE: action(func(cmd *cobra.Command, args []string) (err error) {
			if l.client, err = login(cmd, 0); err != nil {
				return err
			}
			defer l.client.Close()
			out := bufio.NewWriter(visible.Raw(cmd.OutOrStdout()))
			l.out = out
			if len(args) == 0 {
				args = []string{"/"}
			}
			for _, arg := range args {
				err = errors.Join(err, l.list(cmd.Context(), path.Join("/", string(storePath(arg))), len(args) > 1 || l.recursive))
			}
			return errors.Join(out.Flush(), err)
		}),
	}
	cmd.Flags().BoolVarP(&l.long, "long", "l", false, "show mode, owner, group, size and time")
	cmd.Flags().BoolVarP(&l.recursive, "recursive", "R", false, "list all that is below too")
	cmd.Flags().BoolVar(&l.asJSON, "json", false, "print a line of JSON for each entry")
	return addLoginFlags(cmd)
}

// list goes on past directories that it may not read, and reports the last.
func (l listing) list(ctx context.Context, dir string, wholePaths bool) (skipped error) {
	found, err := l.client.Stat(ctx, dir)
	if err != nil {
		return err
	} else if !found.IsDir() {
		return l.print(dir, dir, found)
	}
	file, err := l.client.Open(ctx, dir)
	if err != nil {
		return err
	}
	defer file.Close()
	for {
		const page = 1000
		entries, err := file.ReadDir(page)
		if errors.Is(err, io.EOF) {
			return skipped
		} else if err != nil {
			return err
		}
		for _, entry := range entries {
			info, _ := entry.Info() // it came with the listing
			whole, shown := path.Join(dir, entry.Name()), entry.Name()
			if wholePaths {
				shown = whole
			}
			err := l.print(whole, shown, info)
			if err == nil && l.recursive && entry.IsDir() {
				err = l.list(ctx, whole, true)
			}
			if errors.Is(err, fs.ErrPermission) {
				skipped = err
			} else if err != nil {
				return err
			}
		}
	}
}

// octal writes a mode as chmod takes it.
func octal(mode fs.FileMode) string {
	bits := mode.Perm()
	if mode&fs.ModeSetgid != 0 {
		bits |= 0o2000
	}
	if mode&fs.ModeSticky != 0 {
		bits |= 0o1000
	}
	return fmt.Sprintf("%04o", bits)
}

func (l listing) print(whole, shown string, info fs.FileInfo) (err error) {
	details := info.Sys().(client.Details)
	shown = printable(shown)
	if info.IsDir() {
		shown += "/"
	}
	switch {
	case l.asJSON:
		return json.NewEncoder(l.out).Encode(struct {
			Path      api.Path  `json:"path"`
			Directory bool      `json:"directory"`
			Size      int64     `json:"size"`
			Mode      string    `json:"mode"`
			Owner     string    `json:"owner"`
			Group     string    `json:"group"`
			Modified  time.Time `json:"modified"`
		}{api.Path(whole), info.IsDir(), info.Size(), octal(info.Mode()), details.Owner, details.Group, info.ModTime()})
	case l.long:
		_, err = fmt.Fprintf(l.out, "%-11s %-10s %-10s %14d %s %s\n", info.Mode(), printable(details.Owner), printable(details.Group),
			info.Size(), info.ModTime().Local().Format("2006-01-02 15:04"), shown)
	default:
		_, err = fmt.Fprintln(l.out, shown)
	}
	return err
}

package namespace

import (
	"context"
	"errors"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	mayRead   core.Mode = 4
	mayWrite  core.Mode = 2
	maySearch core.Mode = 1

	sticky   core.Mode = 0o1000
	setgid   core.Mode = 0o2000
	allModes           = setgid | sticky | 0o777

	newFileMode core.Mode = 0o644
	newDirMode  core.Mode = 0o755
)

func denied(reason string) error { return fault.New(fault.Permission, "Permission denied: %s", reason) }

func inGroup(who core.User, group core.GroupName) bool {
	return group == core.GroupName(who.Name) || slices.Contains(who.Groups, group)
}

func owns(who core.User, e core.Entry) bool { return who.Admin || who.Name == e.Owner }

func checkWriter(who core.User) error {
	if who.ReadOnly {
		return denied("this account may only read")
	}
	return nil
}

// check applies one class of bits only, as Unix does: an owner is not helped
// by what the group or others may do.
func check(who core.User, e core.Entry, want core.Mode) error {
	if want&mayWrite != 0 {
		if err := checkWriter(who); err != nil {
			return err
		}
	}
	mode := e.Mode
	switch {
	case who.Admin:
		return nil
	case who.Name == e.Owner:
		mode >>= 6
	case inGroup(who, e.Group):
		mode >>= 3
	}
	switch {
	case mode&want == want:
		return nil
	case e.IsDir:
		return denied("the mode of a directory forbids it")
	}
	return denied("the mode of the file forbids it")
}

// checkUnlink says whether who may take the entry at pl out of its directory.
func checkUnlink(who core.User, pl place) error {
	if pl.isRoot() {
		return denied("the root stays where it is")
	}
	if err := check(who, pl.dir.Entry, mayWrite); err != nil {
		return err
	}
	if pl.dir.Mode&sticky != 0 && !owns(who, pl.Entry) && !owns(who, pl.dir.Entry) {
		return denied("in a sticky directory only the owner may remove or rename")
	}
	return nil
}

// SetAttributes changes an entry that who owns. Only an administrator gives it
// to another owner, or to a group that who is not in.
func (n *Namespace) SetAttributes(ctx context.Context, who core.User, p core.Path, a core.Attributes) error {
	if a.Mode != nil && *a.Mode&^allModes != 0 {
		return fault.New(fault.Invalid, "a mode may hold only the bits %04o", allModes)
	}
	if a.Owner != nil && !validPrincipal(string(*a.Owner)) || a.Group != nil && !validPrincipal(string(*a.Group)) {
		return fault.New(fault.Invalid, "an owner or a group is 1 to %d bytes, with no space or control character", core.MaxName)
	}
	if a.ModTime != nil {
		if err := core.CheckTime(*a.ModTime); err != nil {
			return err
		}
	}
	return n.update(ctx, func(t *txn) error {
		pl, err := t.find(who, p)
		if err != nil {
			return err
		}
		if err := checkAttributes(who, pl.Entry, a); err != nil {
			return err
		}
		if a.Owner != nil && *a.Owner != pl.Owner {
			if err := errors.Join(t.charge(pl.Owner, -pl.Size), t.charge(*a.Owner, pl.Size)); err != nil {
				return err
			}
			pl.Owner = *a.Owner
		}
		if a.Group != nil {
			pl.Group = *a.Group
		}
		if a.Mode != nil {
			pl.Mode = *a.Mode
			if !who.Admin && !inGroup(who, pl.Group) {
				pl.Mode &^= setgid
			}
		}
		if a.ModTime != nil {
			pl.ModTime = *a.ModTime
		}
		return t.save(pl.node)
	})
}

func checkAttributes(who core.User, e core.Entry, a core.Attributes) error {
	if err := checkWriter(who); err != nil || who.Admin {
		return err
	}
	switch {
	case who.Name != e.Owner:
		return denied("only the owner may change attributes")
	case a.Owner != nil && *a.Owner != e.Owner:
		return denied("only an administrator may change the owner")
	case a.Group != nil && *a.Group != e.Group && !inGroup(who, *a.Group):
		return denied("you are not in that group")
	}
	return nil
}

// validPrincipal refuses what would break the columns or lines of a listing.
func validPrincipal(name string) bool {
	blank := func(b byte) bool { return b <= ' ' || b == 0x7f }
	return name != "" && len(name) <= core.MaxName && !slices.ContainsFunc([]byte(name), blank)
}

package namespace

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func (f *fixture) chmod(p core.Path, mode core.Mode) {
	f.t.Helper()
	f.must(f.SetAttributes(f.ctx, admin, p, core.Attributes{Mode: &mode, Group: new(core.GroupName("lab"))}))
}

// attempt acts on the directory d, which holds a file f and a directory sub.
func (f *fixture) attempt(verb string, who core.User, d core.Path) (err error) {
	file, sub, fresh := d.Child("f"), d.Child("sub"), d.Child("new")
	switch verb {
	case "stat":
		_, err = f.Stat(f.ctx, who, file)
	case "stat deep":
		_, err = f.Stat(f.ctx, who, sub.Child("missing"))
		if fault.Is(err, fault.NotFound) {
			return nil
		}
	case "list":
		_, err = f.List(f.ctx, who, d, "", 10)
	case "read":
		_, err = f.Readable(f.ctx, who, file)
	case "may write":
		_, err = f.Writable(f.ctx, who, file)
	case "overwrite":
		return f.Commit(f.ctx, Write{Who: who, Path: file, Version: f.version(0)})
	case "create":
		return f.Commit(f.ctx, Write{Who: who, Path: fresh, Version: f.version(0)})
	case "save pending":
		return f.SavePending(f.ctx, who, fresh, PendingUpload{Version: f.version(0)})
	case "mkdir":
		return f.Mkdir(f.ctx, who, fresh)
	case "rmdir":
		return f.Rmdir(f.ctx, who, sub)
	case "remove":
		return f.Remove(f.ctx, who, file)
	case "rename":
		return f.Rename(f.ctx, who, file, fresh)
	case "rename dir":
		return f.Rename(f.ctx, who, sub, fresh)
	case "move dir out":
		return f.Rename(f.ctx, who, sub, d+"-out")
	case "move in", "move over":
		writer := who
		writer.ReadOnly = false
		f.write(writer, d+"-mine")
		return f.Rename(f.ctx, who, d+"-mine", map[string]core.Path{"move in": fresh, "move over": file}[verb])
	case "chmod":
		return f.SetAttributes(f.ctx, who, file, core.Attributes{Mode: new(core.Mode(0o600))})
	case "touch":
		return f.SetAttributes(f.ctx, who, file, core.Attributes{ModTime: &f.clock})
	case "chown":
		return f.SetAttributes(f.ctx, who, file, core.Attributes{Owner: &other.Name})
	case "chgrp own":
		return f.SetAttributes(f.ctx, who, file, core.Attributes{Group: new(core.GroupName(who.Name))})
	case "chgrp foreign":
		return f.SetAttributes(f.ctx, who, file, core.Attributes{Group: new(core.GroupName("foreign"))})
	case "untrash":
		id := f.stat(file).Version
		f.must(f.Remove(f.ctx, admin, file))
		return f.Untrash(f.ctx, who, id, "")
	default:
		f.t.Fatalf("unknown verb %q", verb)
	}
	return err
}

func TestPermissions(t *testing.T) {
	// Everything belongs to owner and the group lab. The letters are those who
	// may: owner, member, other (x), and a read-only administrator.
	users := map[string]core.User{"o": owner, "m": member, "x": other, "a": admin, "r": {Name: "auditor", Admin: true, ReadOnly: true}}
	f := newFixture(t)
	for i, row := range []struct {
		verbs     string
		dir, file core.Mode
		may       string
	}{
		{"stat,stat deep", 0o716, 0, "omr"},
		{"list", 0o751, 0, "omr"},
		{"list", 0o345, 0, "xr"},
		{"read", 0o711, 0o640, "omr"},
		{"read", 0o711, 0o044, "mxr"},
		{"read", 0o766, 0o444, "or"},
		{"may write,overwrite", 0o1111, 0o624, "om"},
		{"may write,overwrite", 0o777, 0o444, ""},
		{"create,save pending,mkdir,rmdir,remove,rename,rename dir,move in,move over", 0o735, 0, "om"},
		{"create,mkdir,remove", 0o562, 0o666, ""},
		{"create,mkdir,move in", 0o1777, 0, "omx"},
		{"remove,rmdir,rename,move over", 0o1777, 0o666, "o"},
		{"rename dir", 0o777, 0, "omx"},
		{"move dir out,chmod,touch,chgrp own,untrash", 0o777, 0o666, "o"},
		{"chown,chgrp foreign", 0o777, 0o666, ""},
		{"untrash", 0o555, 0o666, ""},
	} {
		for verb := range strings.SplitSeq(row.verbs, ",") {
			for letter, who := range users {
				d := core.Path(fmt.Sprintf("/secret %d %s %s", i, verb, letter))
				f.must(f.Mkdir(f.ctx, owner, d))
				f.must(f.Mkdir(f.ctx, owner, d.Child("sub")))
				f.write(owner, d.Child("f"))
				f.chmod(d.Child("f"), row.file)
				f.chmod(d, row.dir)
				want := fault.Permission
				if strings.Contains(row.may+"a", letter) {
					want = ""
				}
				err := f.attempt(verb, who, d)
				if fault.KindOf(err) != want || strings.Contains(fault.Message(err), "secret") {
					t.Errorf("%s by %s, directory %04o, file %04o: %v, want %q", verb, who.Name, row.dir, row.file, err, want)
				}
			}
		}
	}
}

func TestOwnerOfStickyDirectoryMayRemove(t *testing.T) {
	f := newFixture(t)
	f.must(f.Mkdir(f.ctx, owner, "/d"))
	f.chmod("/d", 0o1777)
	f.write(other, "/d/f")
	f.must(f.Remove(f.ctx, owner, "/d/f"))
}

func (f *fixture) attributes(p core.Path, want string) {
	f.t.Helper()
	e := f.stat(p)
	f.equal(string(p), fmt.Sprintf("%s:%s %04o", e.Owner, e.Group, e.Mode), want)
}

func TestAttributesOfNewAndReplacedEntries(t *testing.T) {
	f := newFixture(t)
	f.must(f.Mkdir(f.ctx, owner, "/d"))
	f.attributes("/d", "owner:owner 0755")
	f.chmod("/d", 0o2777)
	f.must(f.Mkdir(f.ctx, other, "/d/sub"))
	f.attributes("/d/sub", "other:lab 2755")
	f.must(f.SetAttributes(f.ctx, other, "/d/sub", core.Attributes{Mode: new(core.Mode(0o2700))}))
	f.attributes("/d/sub", "other:lab 0700")

	f.write(other, "/d/f")
	f.attributes("/d/f", "other:lab 0644")
	f.chmod("/d/f", 0o660)
	f.write(member, "/d/f")
	f.attributes("/d/f", "other:lab 0660")

	far := time.Date(9999, 1, 2, 3, 4, 5, 6, time.UTC)
	f.must(f.SetAttributes(f.ctx, admin, "/d/f", core.Attributes{Owner: &owner.Name, ModTime: &far}))
	f.attributes("/d/f", "owner:lab 0660")
	f.equal("time", f.stat("/d/f").ModTime, far)
	for _, bad := range []core.Attributes{{Mode: new(core.Mode(0o4755))}, {Owner: new(core.UserName(""))}, {Group: new(core.GroupName("a\r\nb"))}} {
		f.fails(f.SetAttributes(f.ctx, admin, "/d/f", bad), fault.Invalid)
	}
}

func TestAdministratorRestoresForTheOwner(t *testing.T) {
	f := newFixture(t)
	id := f.write(owner, "/f")
	f.must(f.Remove(f.ctx, owner, "/f"))
	f.must(f.Untrash(f.ctx, admin, id, "/a/b/f"))
	f.attributes("/a/b", "owner:owner 0755")
	f.attributes("/a/b/f", "owner:owner 0644")
}

func TestPendingUploadsArePrivate(t *testing.T) {
	f := newFixture(t)
	v := f.version(1)
	f.must(f.SavePending(f.ctx, owner, "/f", PendingUpload{Version: v}))
	_, err := f.Pending(f.ctx, other, "/f")
	f.fails(err, fault.NotFound)
	f.fails(f.Commit(f.ctx, Write{Who: other, Path: "/f", Version: v}), fault.Conflict)
	f.fails(f.DropPending(f.ctx, core.User{Name: owner.Name, ReadOnly: true}, "/f"), fault.Permission)
	f.write(other, "/f")
	_, err = f.Pending(f.ctx, owner, "/f")
	f.must(err)
}

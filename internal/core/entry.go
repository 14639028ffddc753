package core

import "time"

// UserName names an account, and the owner of an entry.
type UserName string

// GroupName names a group. Every user is in the group of their own name.
type GroupName string

// Anonymous is the user of every anonymous login.
const Anonymous UserName = "anonymous"

// User is who makes a request.
type User struct {
	Name     UserName
	Groups   []GroupName // besides the user's own
	Admin    bool        // passes every check of owners and modes
	ReadOnly bool        // changes nothing, whatever the modes allow
}

// Mode holds Unix permission bits, with setgid (02000) and sticky (01000).
type Mode uint16

// EntryID stays with an entry across renames and new versions.
type EntryID uint64

// Entry is a file or a directory.
type Entry struct {
	ID      EntryID
	Name    string
	IsDir   bool
	Owner   UserName
	Group   GroupName
	Mode    Mode
	ModTime time.Time
	Size    Bytes     // files only
	Version VersionID // files only
	Policy  Policy    // as set here, not as in force
}

// Attributes are changes to an entry. A nil field is left as it is.
type Attributes struct {
	Owner   *UserName
	Group   *GroupName
	Mode    *Mode
	ModTime *time.Time
}

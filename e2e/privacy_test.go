package e2e

import (
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const plainPassword = "a long password"

func (k keeper) plainUser(name string) *testbed.Control {
	k.Helper()
	add := k.Admin("user", "add", name, "--password-stdin")
	add.Stdin = strings.NewReader(plainPassword + "\n")
	k.Bed.Start(add).Succeed()
	return k.Control(k.FTP, name, plainPassword)
}

func TestPrivacyAndPoliciesOutlastARecovery(t *testing.T) {
	b := testbed.New(t)
	k := keepIn(b, inFolder(b))
	ada := k.plainUser("ada")
	for _, dir := range []string{"/own", "/lab", "/lab/patients"} {
		ada.Do("MKD "+dir, 257)
	}
	k.do("policy", "set", "/lab/patients", "--encrypt")
	ada.Do("SITE CHMOD 700 /own", 200)
	for _, path := range []string{"/own/a", "/own/b", "/clear"} {
		k.send(ada, "STOR "+path, []byte("synthetic"))
	}
	ada.Do("DELE /own/a", 250)
	ada.Do("DELE /own/b", 250)
	ada.Do("RMD /own", 250)
	k.settle()

	k, _ = k.recovered()
	k.do("trash", "restore", "/own/a")
	said := k.do("trash", "restore", "/own/b", "--to", "/b")
	k.want(strings.Contains(said, "0600"), "the narrower mode was not told: %s", said)
	eve := k.plainUser("eve")
	for _, path := range []string{"/own/a", "/b"} {
		_, code := download(eve, "RETR "+path)()
		k.want(code == 550, "another user's RETR %s: %d", path, code)
	}
	ada = k.Control(k.FTP, "ada", plainPassword)
	k.arrives(download(ada, "RETR /own/a"), []byte("synthetic"))
	ada.Do("RMD /lab/patients", 550)
	for _, move := range [][2]string{{"/lab", "/old"}, {"/clear", "/lab/patients/f"}} {
		ada.Do("RNFR "+move[0], 350)
		ada.Do("RNTO "+move[1], 550)
	}
}

func TestNamesCannotDriveATerminal(t *testing.T) {
	const name = "/a\x1b[2J\u009b\u202e\x9bz"
	b := testbed.New(t)
	k := keepIn(b, inFolder(b), "--log-format", "console", "--log-level", "debug")
	wantInert := func(what, text string) {
		t.Helper()
		for _, active := range []string{"\x1b", "\x9b", "\u202e", "\nforged"} {
			k.want(!strings.Contains(text, active), "%s printed %q", what, text)
		}
	}
	c := k.Login()
	k.send(c, "STOR "+name, []byte(name))
	k.send(c, "STOR "+name, []byte(name))
	c.Do("SITE CHGRP g\u202e "+name, 200)
	for _, line := range []string{"STAT /", "SITE " + name, "HELP " + name, "OPTS " + name, name} {
		c.Send(line)
		_, text := c.Reply()
		wantInert(line, text)
	}
	for _, args := range [][]string{
		{"ls", "-l"}, {"ls", name + "x"}, {"trash", "list"}, {"trash", "restore", name, "--to", name + "2"}, {"pin", name}, {"check", "--at-risk"},
		{"cp", name + "\nforged", "gleaner:/"}, {"user", "remove", name}, {"node", "drain", name + "\nforged"}, {"status", "--x" + name + "\nforged"},
	} {
		got := k.operate(args...)
		k.want(got.Stdout+got.Stderr != "", "%q printed nothing", args)
		wantInert(args[0], got.Stdout+got.Stderr)
	}
	wantInert("the log", k.Stderr())
	k.want(k.cp("gleaner:"+name, "-") == name, "file data was changed")
	k.want(strings.Contains(k.do("ls", "--json"), "g\u202e"), "JSON was changed")
}

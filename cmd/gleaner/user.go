package main

import (
	"crypto/rand"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/textfile"
	"github.com/gleaner-grid/gleaner/internal/units"
)

func newUser() *cobra.Command {
	return addConnectFlags(group("user", "Manage accounts",
		withPassword(withRights(userCommand("add", "Add an account, and print its password", api.AddUser))),
		withPassword(userCommand("passwd", "Give an account a new password, and print it", api.ChangeUser)),
		withRights(userCommand("set", "Change an account's groups, rights and quota", api.ChangeUser)),
		userCommand("remove", "Remove an account; its files stay", api.RemoveUser),
		newUserList(),
	))
}

func withPassword(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("password-stdin", false, "read the password from standard input rather than make one")
	return cmd
}

func withRights(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringSlice("groups", nil, "groups besides the user's own, divided by commas")
	cmd.Flags().Bool("admin", false, "pass every check of owners and modes")
	cmd.Flags().String("quota", "", "most that the user's files may add up to, such as 2TB; 0 for no limit")
	cmd.Flags().Bool("read-only", false, "change nothing")
	return cmd
}

func userCommand(verb, short string, route api.Route[api.UserChange, api.Nothing]) *cobra.Command {
	return &cobra.Command{Use: verb + " NAME", Short: short, Args: cobra.ExactArgs(1), RunE: action(func(cmd *cobra.Command, args []string) error {
		change, err := givenRights(cmd)
		if err != nil {
			return err
		}
		change.Name = core.UserName(args[0])
		var generated string
		if fromStdin, err := cmd.Flags().GetBool("password-stdin"); err == nil && !fromStdin {
			generated = rand.Text()[:20]
			change.Password = &generated
		} else if fromStdin {
			password, err := readPassword(cmd.InOrStdin())
			if err != nil {
				return err
			}
			change.Password = &password
		}
		if _, err := call(cmd, route, change); err != nil {
			return err
		}
		if generated != "" {
			fmt.Fprintf(cmd.OutOrStdout(), "Password: %s\n", generated)
		}
		return nil
	})}
}

func givenRights(cmd *cobra.Command) (change api.UserChange, err error) {
	flags := cmd.Flags()
	givenBool := func(name string) *bool {
		if value, err := flags.GetBool(name); err == nil && flags.Changed(name) {
			return &value
		}
		return nil
	}
	change.Admin, change.ReadOnly = givenBool("admin"), givenBool("read-only")
	if names, err := flags.GetStringSlice("groups"); err == nil && flags.Changed("groups") {
		groups := make([]core.GroupName, len(names))
		for i, name := range names {
			groups[i] = core.GroupName(strings.TrimSpace(name))
		}
		change.Groups = &groups
	}
	if text, err := flags.GetString("quota"); err == nil && flags.Changed("quota") {
		quota, err := units.ParseBytes(text)
		if err != nil {
			return change, fault.Wrap(fault.Invalid, err, "--quota")
		}
		change.Quota = &quota
	}
	return change, nil
}

func readPassword(r io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(r, int64(8*core.KiB)))
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(raw)
	if text = strings.TrimRight(text, "\n"); err == nil && text == "" {
		err = fault.New(fault.Invalid, "standard input holds no password")
	}
	return text, err
}

func newUserList() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{Use: "list", Short: "List accounts", Args: cobra.NoArgs, RunE: action(func(cmd *cobra.Command, _ []string) error {
		users, err := call(cmd, api.ListUsers, api.Nothing{})
		if err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd.OutOrStdout(), users)
		}
		rows := [][]string{{"NAME", "RIGHTS", "USED", "QUOTA", "GROUPS"}}
		for _, u := range users {
			rights, groups := "user", make([]string, len(u.Groups))
			if u.Admin {
				rights = "admin"
			}
			if u.Created.IsZero() {
				rights = "no account"
			}
			quota := "none"
			if u.Quota > 0 {
				quota = units.FormatBytes(u.Quota)
			}
			if u.ReadOnly {
				rights += ", read-only"
			}
			for i, g := range u.Groups {
				groups[i] = string(g)
			}
			rows = append(rows, []string{string(u.Name), rights, units.FormatBytes(u.Used), quota, strings.Join(groups, ",")})
		}
		return printTable(cmd.OutOrStdout(), rows)
	})}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

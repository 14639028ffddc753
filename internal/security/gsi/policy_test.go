package gsi

import (
	"regexp"
	"strings"
	"testing"
)

const samplePolicy = `# The authority's own remark
access_id_CA   X509    '/C=IT/O=L'Aquila/CN=CA/Email=ca@example.org'
pos_rights     globus  CA:sign
cond_subjects  globus  '"/C=IT/O=L'Aquila/*"
                        "/DC=org/DC=exampl?/OU=*/CN=*"'  # two lines
cond_banned_subjects globus '"*/CN=root"'

access_id_CA   X509    "/CN=Second CA"
pos_rights     globus  CA:sign
cond_subjects  globus  "/O=Second Site/*"
access_id_CA   X509    '/CN=Denied'
neg_rights     globus  CA:sign
cond_subjects  globus  '*'
`

func TestSigningPolicy(t *testing.T) {
	const first = "/C=IT/O=L'Aquila/CN=CA/emailAddress=ca@example.org"
	for _, text := range []string{samplePolicy, "\ufeff" + strings.ReplaceAll(samplePolicy, "\n", "\r\n")} {
		policy := must(parseSigningPolicy([]byte(text)))
		for _, c := range []struct {
			authority, subject Subject
			want               bool
		}{
			{first, "/C=IT/O=L'Aquila/OU=a/CN=b", true},
			{first, "/DC=org/DC=example/OU=People/CN=b", true},
			{first, "/DC=org/DC=example/CN=b", false},
			{first, "/C=IT/O=L'Aquila2/CN=b", false},
			{first, "/C=IT/O=L'Aquila/CN=root", false},
			{first, "/O=Second Site/CN=b", false},
			{"/CN=Second CA", "/O=Second Site/CN=b", true},
			{"/CN=Denied", "/CN=b", false},
			{"/CN=Unlisted", "/O=Second Site/CN=b", false},
		} {
			if got := policy.allows(c.authority, c.subject); got != c.want {
				t.Errorf("%s issuing %s: got %v", c.authority, c.subject, got)
			}
		}
	}
	for _, text := range []string{"", "# only\n", "pos_rights globus CA:sign", "access_id_CA X509", "access_id_CA X509 '/CN=a' what is this"} {
		if _, err := parseSigningPolicy([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

// FuzzSigningPolicy also holds the wildcard matcher to package regexp.
func FuzzSigningPolicy(f *testing.F) {
	f.Add([]byte(samplePolicy), "/DC=org/DC=example/OU=a/CN=b")
	f.Fuzz(func(t *testing.T, data []byte, subject string) {
		policy, _ := parseSigningPolicy(data)
		key := Subject(subject).key()
		for _, entry := range policy {
			for _, pattern := range entry.allowed {
				re, err := regexp.Compile("^" + strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(pattern)) + "$")
				if err == nil && re.MatchString(key) != matches(pattern, key) {
					t.Fatalf("%q against %q: regexp says %v", pattern, key, re.MatchString(key))
				}
			}
		}
	})
}

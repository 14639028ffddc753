// Package awsauth finds AWS credentials where AWS's own tools do. It knows no bucket.
package awsauth

import (
	"errors"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

// roleTimeout is short because off the cloud nothing answers a request for a role.
const roleTimeout = 3 * time.Second

// ErrNone says that no source has any.
var ErrNone = errors.New("no AWS credentials were found")

// New tries the variables, then the shared file, then the machine's role.
func New() *credentials.Credentials {
	sources := []credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}}
	if mayAskForRole() {
		sources = append(sources, &credentials.IAM{Client: &http.Client{Timeout: roleTimeout}})
	}
	return credentials.New(&required{credentials.Chain{Providers: sources}})
}

// mayAskForRole honours AWS's switch for instance metadata, which does not
// cover the roles of containers and pods.
func mayAskForRole() bool {
	return !strings.EqualFold(os.Getenv("AWS_EC2_METADATA_DISABLED"), "true") ||
		os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE")+os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")+
			os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI") != ""
}

// required fails where a plain chain would go on anonymously, and leave the
// operator with a puzzling "access denied".
type required struct{ credentials.Chain }

func (r *required) RetrieveWithCredContext(cc *credentials.CredContext) (credentials.Value, error) {
	value, err := r.Chain.RetrieveWithCredContext(cc)
	if err == nil && (value.AccessKeyID == "" || value.SecretAccessKey == "") {
		err = ErrNone
	}
	return value, err
}

//! Lets `jsonwebtoken` check signatures with the library that TLS uses. This provider knows only
//! public keys, so a token that is signed with a shared secret can never pass.

use aws_lc_rs::signature::{self as aws, RsaPublicKeyComponents, UnparsedPublicKey};
use jsonwebtoken::crypto::{CryptoProvider, JwkUtils, JwtVerifier};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::signature::{Error, Verifier};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, DecodingKeyKind};

static PROVIDER: CryptoProvider = CryptoProvider {
    signer_factory: |_, _| Err(ErrorKind::InvalidAlgorithm.into()),
    verifier_factory: |algorithm, key| {
        Ok(Box::new(PublicKey {
            algorithm: *algorithm,
            key: key.clone(),
        }))
    },
    // These only make a JWK from a private key.
    jwk_utils: JwkUtils::new_unimplemented(),
};

pub(super) fn install() {
    // This fails only if it has been done before.
    PROVIDER.install_default().ok();
}

struct PublicKey {
    algorithm: Algorithm,
    key: DecodingKey,
}

impl JwtVerifier for PublicKey {
    fn algorithm(&self) -> Algorithm {
        self.algorithm
    }
}

impl Verifier<Vec<u8>> for PublicKey {
    fn verify(&self, message: &[u8], signature: &Vec<u8>) -> Result<(), Error> {
        let verified = match self.key.kind() {
            DecodingKeyKind::RsaModulusExponent { n, e } => {
                let parameters = rsa_parameters(self.algorithm)?;
                RsaPublicKeyComponents { n, e }.verify(parameters, message, signature)
            }
            DecodingKeyKind::SecretOrDer(point) => {
                let curve = curve(self.key.family(), self.algorithm)?;
                UnparsedPublicKey::new(curve, point).verify(message, signature)
            }
        };
        verified.map_err(|_| Error::new())
    }
}

fn rsa_parameters(algorithm: Algorithm) -> Result<&'static aws::RsaParameters, Error> {
    match algorithm {
        Algorithm::RS256 => Ok(&aws::RSA_PKCS1_2048_8192_SHA256),
        Algorithm::RS384 => Ok(&aws::RSA_PKCS1_2048_8192_SHA384),
        Algorithm::RS512 => Ok(&aws::RSA_PKCS1_2048_8192_SHA512),
        Algorithm::PS256 => Ok(&aws::RSA_PSS_2048_8192_SHA256),
        Algorithm::PS384 => Ok(&aws::RSA_PSS_2048_8192_SHA384),
        Algorithm::PS512 => Ok(&aws::RSA_PSS_2048_8192_SHA512),
        _ => Err(Error::new()),
    }
}

fn curve(
    family: AlgorithmFamily,
    algorithm: Algorithm,
) -> Result<&'static dyn aws::VerificationAlgorithm, Error> {
    match (family, algorithm) {
        (AlgorithmFamily::Ec, Algorithm::ES256) => Ok(&aws::ECDSA_P256_SHA256_FIXED),
        (AlgorithmFamily::Ec, Algorithm::ES384) => Ok(&aws::ECDSA_P384_SHA384_FIXED),
        (AlgorithmFamily::Ed, Algorithm::EdDSA) => Ok(&aws::ED25519),
        _ => Err(Error::new()),
    }
}

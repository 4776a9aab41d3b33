//! `fleetmap secrets`.

use std::io::Write;
use std::path::PathBuf;

use fleetmap::internal::wire::secrets;
use fleetmap::internal::wire::token::Role;

use super::table::table;

const EXAMPLE: &str =
    "Example:\n  fleetmap secrets issue secrets --host base.local --robot north --robot south --operator ops";

/// Make and revoke a site's certificates and tokens
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make the certificates if there are none, and one credentials file for each name
    #[command(after_help = EXAMPLE)]
    Issue {
        /// The folder that the coordinator gets as --secrets
        dir: PathBuf,
        /// A name or an IP address by which clients reach the server. Replaces those given before
        #[arg(long)]
        host: Vec<String>,
        /// A robot, which writes only under this name, and reads
        #[arg(long, value_name = "NAME")]
        robot: Vec<String>,
        /// A client that only reads
        #[arg(long, value_name = "NAME")]
        reader: Vec<String>,
        /// A client that may also overrule the merge
        #[arg(long, value_name = "NAME")]
        operator: Vec<String>,
    },
    /// Withdraw a token. A running server ends its streams within two seconds
    #[command(after_help = "Example:\n  fleetmap secrets revoke secrets north")]
    Revoke { dir: PathBuf, name: String },
    /// List the tokens in force
    #[command(after_help = "Example:\n  fleetmap secrets list secrets")]
    List { dir: PathBuf },
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let text = match args.command {
        Command::Issue { dir, host, robot, reader, operator } => {
            let by_role = [(robot, Role::Robot), (reader, Role::Reader), (operator, Role::Operator)];
            let holders: Vec<_> = by_role
                .into_iter()
                .flat_map(|(names, role)| names.into_iter().map(move |name| (name, role)))
                .collect();
            let files = secrets::issue(&dir, &host, &holders)?;
            let has_holders = !holders.is_empty();
            let rows = holders
                .into_iter()
                .zip(files)
                .map(|((name, role), file)| [name, role.to_string(), file.display().to_string()]);
            let restart = if host.is_empty() {
                ""
            } else {
                " One that runs already must restart to take the new hosts."
            };
            let issued = if has_holders {
                table(["NAME", "ROLE", "GIVE AS --credentials"], rows) + "\n"
            } else {
                String::new()
            };
            format!("{issued}Start the coordinator with --secrets {}.{restart}\n", dir.display())
        }
        Command::Revoke { dir, name } => {
            secrets::revoke(&dir, &name).map(|()| format!("Revoked the token of {name}.\n"))?
        }
        Command::List { dir } => table(
            ["NAME", "ROLE"],
            secrets::grants(&dir)?.into_iter().map(|grant| [grant.name, grant.role.to_string()]),
        ),
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

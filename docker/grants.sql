-- The account that makes the lab owns its schemas, and gives other people their roles.
GRANT ALL ON `lab\_%`.* TO 'ethobase'@'%' WITH GRANT OPTION;
GRANT CREATE USER ON *.* TO 'ethobase'@'%';
